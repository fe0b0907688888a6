import { type ReactNode, useMemo, useState } from "react";

import { trashBook, undelete } from "../../library/edits";
import { groupBy } from "../../library/group";
import { lessOn, setLess } from "../../library/review";
import { searchable, termsOf } from "../../library/search";
import type { Book } from "../../library/shelf";
import { count } from "../../ui/format";
import { useKept } from "../../ui/hooks";
import { Icon } from "../../ui/Icon";
import { LongList } from "../../ui/LongList";
import { Page } from "../../ui/Page";
import { go, goBack, Link, to } from "../../ui/router";
import { attempt, toast } from "../../ui/toasts";
import { CaptureButtons } from "../capture/CaptureButtons";
import { NoteList } from "../notes/NoteList";
import { useShelf, useWorkspace } from "../shell/workspace";
import { Stuck } from "../sync-state/Stuck";
import { BookSheet } from "./BookSheet";

export function BooksPage(): ReactNode {
  const shelf = useShelf();
  const [isAdding, setIsAdding] = useState(false);
  const [query, setQuery] = useKept("search in books", "");
  const notesByBook = useMemo(() => groupBy(shelf.notes, (note) => shelf.bookOf(note)), [shelf]);
  const terms = termsOf(query);
  const add = (
    <button className="primary" onClick={() => setIsAdding(true)}>
      <Icon name="add" /> Add a book
    </button>
  );
  return (
    <Page title="Books" actions={add}>
      {shelf.books.length === 0 ? (
        <p className="empty">Add the book that you are reading, and its notes will gather here.</p>
      ) : (
        <input
          type="search"
          autoComplete="off"
          aria-label="Search"
          placeholder={`Search ${count(shelf.books.length, "book")}`}
          value={query}
          onChange={({ target }) => setQuery(target.value)}
        />
      )}
      <LongList
        name="books"
        items={shelf.books.filter((book) => terms.every((term) => searchable(book).includes(term)))}
        className="books"
      >
        {(book) => (
          <Link className="card" href={to("book", { id: book.id })}>
            <h2 dir="auto">{book.title || "Untitled"}</h2>
            <p className="faint small">
              {[book.author, count(notesByBook.get(book)?.length ?? 0, "note")].filter(Boolean).join(" · ")}
            </p>
          </Link>
        )}
      </LongList>
      {isAdding && <BookSheet onSaved={(id) => go(to("book", { id }))} onClose={() => setIsAdding(false)} />}
    </Page>
  );
}

export function BookPage({ query }: { query: URLSearchParams }): ReactNode {
  const [workspace, shelf] = [useWorkspace(), useShelf()];
  const book = shelf.bookBehind(query.get("id") ?? "");
  const notes = useMemo(() => (book ? shelf.notesIn(book) : []), [shelf, book]);
  const [edited, setEdited] = useState<Book>();
  if (!book || book.deleted)
    return <Page title={book ? "This book is in the trash" : "This book is not on this device"} hasBack />;
  const trash = async (): Promise<void> => {
    const edits = trashBook(shelf, book);
    await workspace.edit(edits);
    toast(`Moved the book and ${count(notes.length, "note")} to the trash.`, () => workspace.edit(undelete(edits)));
    goBack();
  };
  return (
    <Page title={book.title || "Untitled"} subtitle={book.author} hasBack actions={<CaptureButtons bookId={book.id} />}>
      <Stuck id={`books/${book.id}`} />
      <div className="row small">
        <button className="link" onClick={() => setEdited(book)}>
          Edit book
        </button>
        <button className="link" onClick={() => attempt(trash())}>
          Move to trash
        </button>
        {lessOn(shelf, book).length > 0 && (
          <button className="link" onClick={() => attempt(workspace.edit([setLess(book, [])]))}>
            Review it as often as others
          </button>
        )}
      </div>
      <NoteList name={`book ${book.id}`} notes={notes} hidesBook>
        This book has no notes yet.
      </NoteList>
      {edited && <BookSheet book={edited} onClose={() => setEdited(undefined)} />}
    </Page>
  );
}
