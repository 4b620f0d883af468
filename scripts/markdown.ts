import { readFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';

export const code = (text: string | undefined): string => (text ? `\`${text}\`` : '');

export async function formatted(path: string, text: string): Promise<string> {
  return format(text, { ...(await resolveConfig(path)), filepath: path });
}

/** A page with its generated sections replaced, in their order. */
export function withSection(path: string, ...contents: string[]): Promise<string> {
  const section = /(<!-- generated[^>]*-->\n).*?(<!-- end -->)/gs;
  const page = readFileSync(path, 'utf8');
  if (page.match(section)?.length !== contents.length)
    throw new Error(`${path} must have ${contents.length} generated sections`);
  return formatted(
    path,
    page.replace(
      section,
      (_, start: string, end: string) => `${start}\n${contents.shift()}\n\n${end}`,
    ),
  );
}
