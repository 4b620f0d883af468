import { Process, tempDir, tool } from './processes.js';

/** Real kubectl, with a discovery cache of its own. Arguments are one string, or a list. */
export function kubectlWith(kubeconfig, program = 'kubectl') {
  const home = tempDir();
  const start = (args, options = {}) =>
    new Process(tool(program), Array.isArray(args) ? args : args.split(' '), {
      ...options,
      env: { HOME: home, KUBECONFIG: kubeconfig, ...options.env },
    });
  const attempt = (args, options) => start(args, options).exited;
  /** Must succeed without a warning. */
  const kubectl = async (args, options) => {
    const { code, stdout, stderr } = await attempt(args, options);
    if (code !== 0 || stderr !== '')
      throw new Error(`kubectl ${args} exited with ${code}:\n${stdout}${stderr}`);
    return stdout;
  };
  return Object.assign(kubectl, { attempt, start });
}
