/** For a name with `*` or `?` in it. As in a shell, they don't match a leading dot. */
export function matchesWildcard(pattern: string, name: string): boolean {
  const source = pattern.replace(/\*+|[^]/gu, (piece) =>
    piece[0] === '*' ? '[^]*' : piece === '?' ? '[^]' : `\\u{${piece.codePointAt(0)?.toString(16)}}`,
  );
  return (pattern.startsWith('.') || !name.startsWith('.')) && new RegExp(`^${source}$`, 'u').test(name);
}
