import { readFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';

export const code = (text: string | undefined): string => (text ? `\`${text}\`` : '');

export async function formatted(path: string, text: string): Promise<string> {
  return format(text, { ...(await resolveConfig(path)), filepath: path });
}

/** A page with its one generated section replaced. */
export function withSection(path: string, content: string): Promise<string> {
  const section = /(<!-- generated[^>]*-->\n).*(<!-- end -->)/s;
  const page = readFileSync(path, 'utf8');
  if (!section.test(page)) throw new Error(`${path} has no generated section`);
  return formatted(
    path,
    page.replace(section, (_, start: string, end: string) => `${start}\n${content}\n\n${end}`),
  );
}
