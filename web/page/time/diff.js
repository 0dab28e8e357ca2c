// The difference between two texts, line by line, by Myers' O(ND) algorithm.

const EDITS_MAX = 2000;

/** `number` counts in the new text, or in the old one for a line that was removed.
 * @typedef {{sign: " " | "+" | "-", text: string, number: number}} DiffLine */

/** Whether diagonal `k` is best reached by adding a line, given the round before.
 * @param {Int32Array} before @param {number} k @param {number} edits */
const adds = (before, k, edits) =>
  k === -edits || (k !== edits && before[k + edits - 2] < before[k + edits]);

/** After `edits` edits, rounds[edits][k + edits] is how far into `a` diagonal `k` reaches.
 * @param {string[]} a @param {string[]} b */
function explore(a, b) {
  /** @type {Int32Array[]} */
  const rounds = [];
  for (let edits = 0; edits <= EDITS_MAX; edits++) {
    const before = rounds[edits - 1] ?? new Int32Array(1);
    const round = new Int32Array(2 * edits + 1);
    rounds.push(round);
    for (let k = -edits; k <= edits; k += 2) {
      let x = adds(before, k, edits) ? before[k + edits] : before[k + edits - 2] + 1;
      while (x < a.length && x - k < b.length && a[x] === b[x - k]) {
        x++;
      }
      round[k + edits] = x;
      if (x >= a.length && x - k >= b.length) {
        return rounds;
      }
    }
  }
  return null;
}

/** Lines keep their endings, so that a change to those alone is seen. @param {string} text */
const linesOf = (text) => text.match(/[^\n]*\n|[^\n]+/g) ?? [];

/** Null if the texts differ in too many lines. @param {string} older @param {string} newer */
export function diffLines(older, newer) {
  const [a, b] = [linesOf(older), linesOf(newer)];
  const rounds = explore(a, b);
  if (!rounds) {
    return null;
  }
  /** @type {DiffLine[]} */
  const lines = [];
  let [x, y] = [a.length, b.length];
  for (let edits = rounds.length - 1; edits >= 0; edits--) {
    const k = x - y;
    const before = rounds[edits - 1] ?? new Int32Array(1);
    const added = adds(before, k, edits);
    const start = added ? before[k + edits] : before[k + edits - 2] + 1;
    for (; x > start; x--, y--) {
      lines.push({ sign: " ", text: b[y - 1], number: y });
    }
    if (edits > 0) {
      lines.push(added ? { sign: "+", number: y, text: b[--y] }
        : { sign: "-", number: x, text: a[--x] });
    }
  }
  return lines.reverse();
}
