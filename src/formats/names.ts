/* Which column a name given by the user stands for. */

function loose(text: string): string {
  return text
    .trim()
    .replace(/^"(.*)"$/s, '$1')
    .normalize()
    .toLowerCase()
    .replace(/\s+/g, ' ');
}

export function isPosition(name: string): boolean {
  return /^#[1-9]\d*$/.test(name);
}

/** The places that spell the name: exactly, or else but for case and spaces. `#2` is the second. */
export function placesOf(name: string, names: readonly string[]): number[] {
  const where = (test: (each: string, place: number) => boolean): number[] =>
    names.flatMap((each, place) => (test(each, place) ? place : []));
  const wanted = loose(name);
  const exact = where((each) => each === name);
  const found = exact.length > 0 ? exact : where((each) => loose(each) === wanted);
  return found.length > 0 ? found : where((_, place) => name === `#${place + 1}`);
}

export function listed(names: readonly string[]): string {
  return names
    .slice(0, 200)
    .map((name) => JSON.stringify(name.slice(0, 60)))
    .join(', ');
}

export function checkDistinct(places: readonly (number | string)[]): void {
  if (new Set(places).size < places.length) throw new Error('--columns names one column twice.');
}
