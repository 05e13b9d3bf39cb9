const PIECE_SIZE = 64 * 1024;

/** Joins lines into pieces that are worth a write, and short enough to make without holding up other work. */
export function* inPieces(lines: Iterable<string>): Generator<string, void> {
  let piece = '';
  for (const line of lines) {
    piece += line;
    if (piece.length < PIECE_SIZE) continue;
    yield piece;
    piece = '';
  }
  if (piece !== '') yield piece;
}
