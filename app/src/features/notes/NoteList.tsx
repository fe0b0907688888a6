import { type ReactNode, useCallback, useDeferredValue, useMemo } from "react";

import { markHits, search, termsOf } from "../../library/search";
import type { Note } from "../../library/shelf";
import { count, day } from "../../ui/format";
import { useKept, useLoaded, useSignal } from "../../ui/hooks";
import { LongList } from "../../ui/LongList";
import { Link, to } from "../../ui/router";
import { useShelf, useWorkspace } from "../shell/workspace";

const EXCERPT_CHARS = 420;
const LEAD_CHARS = 60;

/** The start of the text, or the stretch around the first hit where that lies further on. */
function excerpt(text: string, terms: string[]): string {
  const [first, second] = text.length > EXCERPT_CHARS ? markHits(text, terms) : [];
  const hitAt = first && second && !first.isHit ? first.text.length : 0;
  const from = hitAt > EXCERPT_CHARS / 3 ? hitAt - LEAD_CHARS : 0;
  const cut = text.slice(from, from + EXCERPT_CHARS).replace(/^[\udc00-\udfff]|[\ud800-\udbff]$/g, "");
  return (from > 0 ? "…" : "") + cut.trim() + (from + EXCERPT_CHARS < text.length ? "…" : "");
}

const Marked = ({ text, terms }: { text: string; terms: string[] }): ReactNode =>
  markHits(text, terms).map((piece, n) => (piece.isHit ? <mark key={n}>{piece.text}</mark> : piece.text));

export function NoteWords({ note, terms = [] }: { note: Note; terms?: string[] }): ReactNode {
  if (note.text?.trim()) {
    return (
      <p className="prose clamped" dir="auto">
        <Marked text={excerpt(note.text, terms)} terms={terms} />
      </p>
    );
  }
  return (
    <p className="prose faint">
      {note.text === null
        ? "This note cannot be decrypted."
        : note.photo
          ? "A photo, not yet transcribed"
          : "An empty note"}
    </p>
  );
}

interface Props {
  name: string;
  notes: Note[];
  hidesBook?: boolean;
  /** What to say if there are none. */
  children: ReactNode;
}

export function NoteList({ name, notes, hidesBook, children }: Props): ReactNode {
  const [shelf, { store, syncer }] = [useShelf(), useWorkspace()];
  const [query, setQuery] = useKept(`search in ${name}`, "");
  const settled = useDeferredValue(query);
  const terms = useMemo(() => termsOf(settled), [settled]);
  const found = useMemo(() => search(shelf, notes, terms), [shelf, notes, terms]);
  const listStuck = useCallback(async () => new Set(await store.db.stuckIds()), [store]);
  const { value: stuck } = useLoaded(listStuck, useSignal(syncer.state).stuck);
  if (notes.length === 0) return <p className="empty">{children}</p>;
  return (
    <>
      <input
        type="search"
        autoComplete="off"
        aria-label="Search"
        placeholder={`Search ${count(notes.length, "note")}`}
        value={query}
        onChange={({ target }) => setQuery(target.value)}
      />
      <p role="status" aria-busy={query !== settled} className="faint small">
        {terms.length > 0 && `${count(found.length, "note")} found`}
      </p>
      <LongList name={name} items={found} className="notes">
        {(note) => {
          const book = hidesBook ? undefined : shelf.bookOf(note);
          const source = [note.isFavourite && "★", book?.title, note.page && `p. ${note.page}`, day(note.createdAt)]
            .filter(Boolean)
            .join(" · ");
          return (
            <Link className="card" href={to("note", { id: note.id })}>
              <NoteWords note={note} terms={terms} />
              {shelf.marginsOf(note).map(({ id, text }) => (
                <p key={id} className="margin clamped" dir="auto">
                  <Marked text={excerpt(text ?? "", terms)} terms={terms} />
                </p>
              ))}
              <p className="row small faint">
                <span className="grow">
                  <Marked text={source} terms={terms} />
                </span>
                {stuck?.has(`notes/${note.id}`) && <span className="chip bad">Needs you</span>}
                <span className="row">
                  {note.tags.map((tag, n) => (
                    <span key={n} className="chip">
                      <Marked text={tag} terms={terms} />
                    </span>
                  ))}
                </span>
              </p>
            </Link>
          );
        }}
      </LongList>
    </>
  );
}
