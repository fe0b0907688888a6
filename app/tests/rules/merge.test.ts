import { expect, test } from "vitest";

import { mergeRows } from "../../src/store/merge";
import { joinTexts, mergeText } from "../../src/store/merge-text";

const lines = (text) => text.replaceAll("|", "\n");

test.each([
  ["different paragraphs", "a||b", "A||b", "a||B", "A||B"],
  ["paragraphs that touch", "a|b", "A|b", "a|B", "A|B"],
  ["an edit of the last paragraph, and an addition", "a", "A", "a||c", "A||c"],
  ["two additions at the end", "a", "a||b", "a||c", "a||c||b"],
  ["the same addition", "a", "a|b", "a|b|c", "a|b|c"],
  ["two beginnings of an empty note", "", "a", "b", "b|a"],
  ["the same edit, beside another", "a|b|c", "A|b|c", "A|b|C", "A|b|C"],
  ["a deletion, and an addition beside it between blank lines", "a||b", "a", "A||c||b", "A||c"],
  ["a text whose line ends a text field has changed", "a\r|\r|b\r|\r|c", "A||b||c", "a||b||C", "A||b||C"],
  ["a deletion and an edit elsewhere", "a|b|c", "b|c", "a|b|C", "b|C"],
])("%s merge by themselves", (_, base, mine, theirs, merged) => {
  expect(mergeText(lines(base), lines(mine), lines(theirs))).toEqual({ mine: lines(merged), theirs: lines(merged) });
});

test.each([
  ["two edits of one paragraph", "a|b|c", "A|b1|c", "a|b2|C", "A|b1|C", "A|b2|C"],
  ["an edit of a paragraph that was deleted", "a|b", "a", "a|B", "a", "a|B"],
])("%s clash, and only there", (_, base, mine, theirs, asMine, asTheirs) => {
  expect(mergeText(lines(base), lines(mine), lines(theirs))).toEqual({ mine: lines(asMine), theirs: lines(asTheirs) });
});

test("keeping both keeps every paragraph, and shared ones once", () => {
  expect(joinTexts(lines("a|b1|c"), lines("a|b2|c"))).toBe(lines("a|b1|b2|c"));
});

test("a text of very many lines is compared whole, and nothing of it is dropped", () => {
  const base = "\n".repeat(100_000);
  expect(mergeText(base, `a${base}`, `${base}b`)).toEqual({ mine: `a${base}`, theirs: `${base}b` });
});

test("fields merge one by one, and tags as a set", () => {
  const base = { page: "1", book_id: "x", tags: ["kept", "dropped"] };
  const merged = mergeRows(
    base,
    { ...base, page: "2", tags: ["kept", "mine"] },
    { ...base, book_id: "y", tags: [...base.tags, "theirs"] },
  );
  expect(merged.row).toMatchObject({ page: "2", book_id: "y", tags: ["kept", "theirs", "mine"] });
  expect(merged.theirs).toEqual({});
  expect(mergeRows({ title: "a" }, { title: "b" }, { title: "c" }).theirs).toEqual({ title: "c" });
});

test("new words outlive a deletion on either side, and a new tag does not", () => {
  const [base, gone] = [false, true].map((deleted) => ({ text: "a", tags: [], deleted }));
  expect(mergeRows(base, gone, { ...base, text: "b" }).row).toMatchObject({ text: "b", deleted: false });
  expect(mergeRows(base, { ...base, text: "b" }, gone).row).toMatchObject({ text: "b", deleted: false });
  expect(mergeRows(base, gone, { ...base, tags: ["t"] }).row.deleted).toBe(true);
});
