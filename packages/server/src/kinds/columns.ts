import { formatAge } from '#api';

export function ageOf(time: string | undefined): string {
  return time ? formatAge(Date.now() - Date.parse(time)) : '<none>';
}
