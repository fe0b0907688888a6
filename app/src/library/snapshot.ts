// The JSON export of the existing clients, version 19.

import { isCurrentFormat } from "../crypto/master-key";
import type { Held } from "../store/database";
import { idOf, isObject, keyColumn, openRow, type Table, textOf, Unreadable, type Values } from "../store/rows";
import type { Edit, Store } from "../store/store";
import { MARGIN } from "./shelf";

const VERSION = 19;
/** Earlier files name some ideas as an earlier canon did. */
const FIRST_VERSION_WITH_TODAYS_IDEAS = 14;
const EDITS_AT_ONCE = 500;

type Kind = "text" | "int" | "real" | "bool" | "list" | "object";
const REQUIRED = Symbol("required");
/** A column's name, its kind, and its value where a file has none. */
type Column = [name: string, kind: Kind, fallback?: unknown];

const texts = (...names: string[]): Column[] => names.map((name) => [name, "text"]);

// prettier-ignore
const LISTS: [list: string, table: Table, columns: Column[]][] = [
  ["books", "books", [["title", "text", REQUIRED], ...texts("author", "isbn", "cover_url", "cover_source"), ["cover_resolved_at", "int"]]],
  ["notes", "notes", [
    ["book_id", "text"], ["text", "text", ""], ...texts("page", "chapter"), ["tags", "list", []],
    ...texts("content_tag", "image_path", "ink_crop_path"), ["source", "text", "manual"], ["source_id", "text"], ["source_meta", "object", {}],
  ]],
  ["customIdeas", "custom_ideas", [["name", "text", REQUIRED], ["description", "text", ""]]],
  ["noteLinks", "note_links", [["from_note_id", "text", REQUIRED], ["to_note_id", "text", REQUIRED], ["relation_type", "text", MARGIN]]],
  ["lenses", "lenses", [["name", "text", REQUIRED], ["leaf_ids", "list", []], ["combinator", "text", "AND"], ["threshold", "int", 100]]],
  ["collections", "collections", [["name", "text", REQUIRED]]],
  ["collectionMemberships", "collection_memberships", [["collection_id", "text", REQUIRED], ["note_id", "text", REQUIRED]]],
  ["noteSignals", "note_signals", [
    ["source_prior", "real"], ["importance", "real"], ["return_visits", "int", 0], ["stitch_spawns", "int", 0],
    ["exposure_recency_at", "int", 0], ["engagement_recency_at", "int", 0], ["has_annotation", "bool", false],
  ]],
];

const SOURCE_PRIORS = new Map([["handwritten", 0.9], ["readwise_annotation", 0.9], ["share", 0.75], ["manual", 0.7], ["image", 0.6]]); // prettier-ignore
const DEFAULT_PRIOR = 0.5;

const FITS: Record<Kind, [words: string, fits: (value: unknown) => boolean]> = {
  text: ["text", (value) => typeof value === "string"],
  int: ["a whole number", Number.isSafeInteger],
  real: ["a number", Number.isFinite],
  bool: ["true or false", (value) => typeof value === "boolean"],
  list: ["a list of names", (value) => Array.isArray(value) && value.every((name) => typeof name === "string")],
  object: ["an object", isObject],
};

const camel = (name: string): string => name.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());

const allColumns = (table: Table, own: Column[]): Column[] => [
  [keyColumn(table), "text", REQUIRED],
  ...own,
  ["created_at", "int"],
  ["updated_at", "int"],
];

async function exportRow(store: Store, held: Held, columns: Column[]): Promise<Values> {
  const row = await openRow(store.master, held, held.row);
  if (row.text instanceof Unreadable && isCurrentFormat(row.text.sealed)) {
    throw new Error(
      "A note cannot be decrypted, so the export would be incomplete. Restore an earlier version of it, or move it to the trash.",
    );
  }
  const valueOf = (name: string): unknown => (row[name] instanceof Unreadable ? null : (row[name] ?? null));
  return { ...Object.fromEntries(columns.map(([name]) => [camel(name), valueOf(name)])), deleted: 0 };
}

/** Each parent note also lists the texts of its margins. */
function addMargins(notes: Values[], links: Values[]): void {
  const byId = new Map(notes.map((note) => [note.id, note]));
  const margins = links.filter((link) => (link.relationType ?? MARGIN) === MARGIN);
  margins.sort(
    (one, other) => Number(one.createdAt) - Number(other.createdAt) || (textOf(one.id) < textOf(other.id) ? -1 : 1),
  );
  for (const { fromNoteId, toNoteId } of margins) {
    const [parent, text] = [byId.get(fromNoteId), byId.get(toNoteId)?.text];
    if (!parent || typeof text !== "string") continue;
    parent.user_metadata ??= { user_annotation: [] };
    (parent.user_metadata as { user_annotation: string[] }).user_annotation.push(text);
  }
}

export async function exportSnapshot(store: Store): Promise<Values> {
  const lists: Record<string, Values[]> = {};
  for (const [list, table, columns] of LISTS) {
    const live = (await store.db.recordsOf(table)).filter((held) => !held.row.deleted);
    lists[list] = await Promise.all(live.map((held) => exportRow(store, held, allColumns(table, columns))));
  }
  addMargins(lists.notes ?? [], lists.noteLinks ?? []);
  return { _syntopicon: true, schemaVersion: VERSION, exportedAt: new Date(store.now()).toISOString(), ...lists };
}

const refusal = (why: string): Error => new Error(`Nothing was imported: ${why}.`);

function readRow(given: unknown, columns: Column[], where: string): Values {
  if (!isObject(given)) throw refusal(`${where} is not an object`);
  if (given.deleted) throw refusal(`${where} is marked as deleted`);
  const row: Values = { deleted: false };
  for (const [name, kind, fallback] of columns) {
    const [value, [words, fits]] = [given[camel(name)] ?? null, FITS[kind]];
    if (value === null && fallback === REQUIRED) throw refusal(`${where} has no ${camel(name)}`);
    if (value !== null && !fits(value)) throw refusal(`in ${where}, ${camel(name)} must be ${words}`);
    row[name] = value ?? fallback ?? null;
  }
  return row;
}

function parse(text: string): { version: number; rows: (Edit & { stamp: number })[] } {
  let file: unknown;
  try {
    file = JSON.parse(text);
  } catch (error) {
    throw refusal(`the file is not whole JSON (${(error as Error).message})`);
  }
  if (!isObject(file) || file._syntopicon !== true) throw refusal("the file is not a snapshot of a library");
  const version = file.schemaVersion ?? 1;
  if (typeof version !== "number" || !Number.isInteger(version) || version < 1 || version > VERSION) {
    throw refusal(`this app reads the versions 1 to ${VERSION}, and the file's is ${JSON.stringify(version)}`);
  }
  const rows = LISTS.flatMap(([list, table, columns]) => {
    const [given, keys] = [file[list] ?? [], new Set<string>()];
    if (!Array.isArray(given)) throw refusal(`${list} is not a list`);
    return given.map((item: unknown, n) => {
      const where = `entry ${n + 1} of ${list}`;
      const { updated_at, content_tag: _, ...set } = readRow(item, allColumns(table, columns), where);
      const key = textOf(set[keyColumn(table)]);
      if (key === "" || keys.has(key)) throw refusal(`the id of ${where} is ${key ? "used twice" : "empty"}`);
      keys.add(key);
      return { table, key, set, stamp: Number(updated_at) };
    });
  });
  return { version, rows };
}

function reckonImportance(signals: Values, source: unknown): void {
  const prior = Number(signals.source_prior ?? SOURCE_PRIORS.get(textOf(source)) ?? DEFAULT_PRIOR);
  const evidence =
    0.1 * Number(signals.return_visits) + 0.5 * Number(signals.stitch_spawns) + (signals.has_annotation ? 0.3 : 0);
  Object.assign(signals, { source_prior: prior, importance: prior * 2 ** (-evidence / 1.5) + evidence });
}

/** Takes the rows that are newer than the library's. One fault anywhere refuses the whole file. */
export async function importSnapshot(
  store: Store,
  text: string,
): Promise<{ taken: number; kept: number; hasOldIdeaNames: boolean }> {
  const [{ version, rows }, now] = [parse(text), store.now()];
  const sources = new Map(rows.filter((row) => row.table === "notes").map((row) => [row.key, row.set.source]));
  let taken = 0;
  for (let from = 0; from < rows.length; from += EDITS_AT_ONCE) {
    const batch = rows.slice(from, from + EDITS_AT_ONCE);
    const [known, edits] = [await store.db.records.bulkGet(batch.map(idOf)), [] as Edit[]];
    const unsent = await store.db.outbox.bulkGet(batch.map(idOf));
    for (const [n, { stamp, ...edit }] of batch.entries()) {
      const held = known[n];
      // No history has an edit that is not sent yet, so nothing could bring it back.
      if (unsent[n]) continue;
      if (held && (stamp || now) <= held.row.updated_at) continue;
      if (held && (await openRow(store.master, held, held.row)).text instanceof Unreadable) continue;
      edit.set.created_at ??= held?.row.created_at ?? now;
      if (edit.table === "note_signals") reckonImportance(edit.set, sources.get(edit.key));
      edits.push(edit);
    }
    await store.edit(edits);
    taken += edits.length;
  }
  return { taken, kept: rows.length - taken, hasOldIdeaNames: version < FIRST_VERSION_WITH_TODAYS_IDEAS };
}
