/**
 * The one copy that V8 keeps of a property key. Comparing two such texts compares two pointers, and reading one takes no
 * detour through the text that it was cut from.
 */
export function intern(text: string): string {
  const holder = Object.create(null) as Record<string, number>;
  holder[text] = 0;
  return Object.keys(holder)[0]!;
}
