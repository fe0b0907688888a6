import { type ReactNode, useMemo } from "react";

import { restoreBook, restoreNote } from "../../library/edits";
import type { Book, Note } from "../../library/shelf";
import { day } from "../../ui/format";
import { LongList } from "../../ui/LongList";
import { Page } from "../../ui/Page";
import { Link, to } from "../../ui/router";
import { attempt, toast } from "../../ui/toasts";
import { NoteWords } from "../notes/NoteList";
import { useShelf, useWorkspace } from "../shell/workspace";

export function TrashPage(): ReactNode {
  const [workspace, shelf] = [useWorkspace(), useShelf()];
  const items = useMemo(() => {
    const books = [...shelf.booksById.values()].filter((book) => book.deleted && book.title && !book.mergedInto);
    const notes = [...shelf.notesById.values()].filter((note) => note.deleted);
    const newestFirst = [...books, ...notes].sort((one, other) => other.updatedAt - one.updatedAt);
    return newestFirst.map((item) => ({ id: ("title" in item ? "book " : "note ") + item.id, item }));
  }, [shelf]);
  const restore = async (item: Book | Note): Promise<void> => {
    await workspace.edit("title" in item ? restoreBook(shelf, item) : restoreNote(shelf, item));
    toast("It is back in your library.");
    document.querySelector("h1")?.focus({ preventScroll: true });
  };
  return (
    <Page title="Trash" hasBack>
      <p className="faint small">
        The trash is never emptied: the server keeps every version of a note, encrypted, until you delete your account.
        A deleted note's photo is removed after 30 days.
      </p>
      {items.length === 0 && <p className="empty">The trash is empty.</p>}
      <LongList name="trash" items={items} className="notes">
        {({ item }) => (
          <div className="card">
            {"title" in item ? (
              <h2 dir="auto">{item.title}</h2>
            ) : (
              <Link className="plain" href={to("note", { id: item.id })}>
                <NoteWords note={item} />
              </Link>
            )}
            <div className="row">
              <span className="grow small faint">
                {"title" in item ? "A book" : "A note"}, deleted {day(item.updatedAt)}
              </span>
              <button onClick={() => attempt(restore(item))}>Restore</button>
            </div>
          </div>
        )}
      </LongList>
    </Page>
  );
}
