import { asError } from './errors.js';

/** Runs a task after each pause, never twice at once, until the returned function is called. */
export function repeat(
  pause: number,
  task: () => Promise<void> | void,
  onError: (error: Error) => void,
): () => void {
  let stopped = false;
  const run = async (): Promise<void> => {
    try {
      await task();
    } catch (error) {
      if (!stopped) onError(asError(error));
    }
    if (!stopped) timer.refresh();
  };
  const timer = setTimeout(() => void run(), pause).unref();
  return () => {
    stopped = true;
    clearTimeout(timer);
  };
}
