import { isUniverseId } from '#api';

const startsWithUniverse = (url: string): boolean =>
  isUniverseId(/^\/+([^/?]*)/.exec(url)?.[1] ?? '');

/** Gives a function that takes the path of --public-url off a request's URL, if it is there. */
export function prefixRemover(publicUrl: string | undefined): (url: string) => string {
  const segments = publicUrl ? new URL(publicUrl).pathname.split('/').filter(Boolean) : [];
  if (segments.length === 0) return (url) => url;
  // Repeated slashes count as one, as everywhere in our paths.
  const escaped = segments.map((segment) => segment.replace(/\W/g, '\\$&'));
  const prefix = new RegExp(`^/+${escaped.join('/+')}(?=/)`);
  return (url) => {
    const rest = url.replace(prefix, '');
    // A prefix that looks like a universe's ID must not hide that universe.
    return startsWithUniverse(rest) || !startsWithUniverse(url) ? rest : url;
  };
}
