// As in kubectl, each shell's script asks the program itself, so it never goes out of date.
import { Argument, type Command, type Option } from 'commander';
import { kubeconfigPaths, readKubeconfigs } from '../kubeconfig/select.js';
import { addCommand } from './help.js';
import { print } from './output.js';

/** With no answer, each falls back to file names. */
const SCRIPTS = {
  bash: `_discoveryctl() {
  local word
  COMPREPLY=()
  while IFS= read -r word; do
    COMPREPLY+=("$(printf %q "$word")")
  done < <(discoveryctl __complete -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
}
complete -o default -F _discoveryctl discoveryctl`,
  zsh: `#compdef discoveryctl
_discoveryctl() {
  local -a found
  found=(\${(f)"$(discoveryctl __complete -- "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( $#found )); then compadd -a found; else _files; fi
}
if [[ $funcstack[1] == _discoveryctl ]]; then _discoveryctl; else compdef _discoveryctl discoveryctl; fi`,
  fish: `function __discoveryctl_complete
  set -l typed (commandline -ct)
  set -l found (discoveryctl __complete -- (commandline -opc)[2..] "$typed" 2>/dev/null)
  if set -q found[1]; printf '%s\\n' $found; else; __fish_complete_path "$typed"; end
end
complete -c discoveryctl -f -a '(__discoveryctl_complete)'`,
};

function contextsFor(words: string[]): string[] {
  const valueOf = (flag: string): string | undefined =>
    words.find((word, index) => words[index - 1] === flag && !word.startsWith('-'));
  const ofCluster = words.includes('--from-cluster') && words.at(-1) === '--context';
  const paths = kubeconfigPaths(valueOf(ofCluster ? '--from-cluster' : '--kubeconfig'));
  return readKubeconfigs(paths.filter((path) => path !== '-')).flatMap(({ context }) => [
    ...context.keys(),
  ]);
}

/** What may follow `words`. */
function candidates(command: Command, words: string[], typed: string): string[] {
  const help = command.createHelp();
  const subcommand = command.commands.find((each) => each.name() === words[0]);
  if (subcommand) return candidates(subcommand, words.slice(1), typed);

  const options = help.visibleOptions(command);
  const takingValue = (word: string | undefined): Option | undefined =>
    options.find(({ long, short, required }) => required && word && [long, short].includes(word));
  const pending = takingValue(words.at(-1));
  if (pending)
    return pending.long?.endsWith('context') ? contextsFor(words) : (pending.argChoices ?? []);
  if (typed.startsWith('-')) return options.flatMap(({ long }) => long ?? []);
  if (command.commands.length > 0) return help.visibleCommands(command).map((each) => each.name());
  const given = words.filter(
    (word, index) => !word.startsWith('-') && !takingValue(words[index - 1]),
  );
  return command.registeredArguments[given.length]?.argChoices ?? [];
}

export function addCompletion(program: Command): void {
  addCommand(program, 'completion', 'print a script that completes commands in a shell', [
    [
      'source <(discoveryctl completion bash)',
      'Turn it on in bash; put the line in ~/.bashrc to keep it',
    ],
    ['discoveryctl completion zsh > "${fpath[1]}/_discoveryctl"', 'Install it for zsh'],
    [
      'discoveryctl completion fish > ~/.config/fish/completions/discoveryctl.fish',
      'Install it for fish',
    ],
  ])
    .addArgument(new Argument('<shell>').choices(Object.keys(SCRIPTS)))
    .action((shell: keyof typeof SCRIPTS) => print(...SCRIPTS[shell].split('\n')));

  program.command('__complete [words...]', { hidden: true }).action((words: string[]) => {
    // bash makes three words of --flag=value.
    const [typed = '', ...before] = words.toReversed();
    const found = candidates(program, before.filter((word) => word !== '=').reverse(), typed);
    print(...new Set(found.filter((word) => word.startsWith(typed === '=' ? '' : typed))));
  });
}
