import { type ReactNode, useEffect, useMemo, useState } from "react";

import { setFavourite } from "../../library/edits";
import { dateOf, lessOn, reviewFor, setLess } from "../../library/review";
import type { Note } from "../../library/shelf";
import { useKept } from "../../ui/hooks";
import { Page } from "../../ui/Page";
import { Link, to } from "../../ui/router";
import { attempt } from "../../ui/toasts";
import { Margins } from "../notes/Margins";
import { NoteList } from "../notes/NoteList";
import { useShelf, useWorkspace } from "../shell/workspace";

export function ReviewPage(): ReactNode {
  const [workspace, shelf] = [useWorkspace(), useShelf()];
  const [today] = useState(() => dateOf(new Date()));
  const notes = useMemo(() => reviewFor(shelf, today), [shelf, today]);
  const [at, setAt] = useKept(`review of ${today}`, 0);
  const note: Note | undefined = notes[at];
  const book = note && shelf.bookOf(note);
  const dates = book ? lessOn(shelf, book) : [];
  const isLess = dates.includes(today);

  const commands: Record<string, () => void> = {
    n: () => setAt(Math.min(at + 1, notes.length)),
    p: () => setAt(Math.max(Math.min(at, notes.length) - 1, 0)),
    f: () => note && attempt(workspace.edit([setFavourite(note, !note.isFavourite)])),
    l: () =>
      book &&
      attempt(workspace.edit([setLess(book, isLess ? dates.filter((date) => date !== today) : [...dates, today])])),
  };
  // This screen has no text field, so its keys can work wherever the focus is.
  useEffect(() => {
    const onKeyDown = ({ key, ctrlKey, metaKey, altKey }: KeyboardEvent): void => {
      if (!ctrlKey && !metaKey && !altKey) commands[{ ArrowRight: "n", ArrowLeft: "p" }[key] ?? key.toLowerCase()]?.();
    };
    addEventListener("keydown", onKeyDown);
    return () => removeEventListener("keydown", onKeyDown);
  });
  const button = (key: string, words: string, extra: object): ReactNode => (
    <button onClick={commands[key]} aria-keyshortcuts={key} {...extra}>
      {words} <kbd aria-hidden>{key.toUpperCase()}</kbd>
    </button>
  );
  return (
    <Page
      title="Today's review"
      subtitle={note && `${at + 1} of ${notes.length}`}
      actions={<Link href={to("favourites")}>Favourites</Link>}
    >
      <div aria-live="polite">
        {note ? (
          <div className="card stack review">
            <blockquote className="prose" dir="auto">
              {note.text}
            </blockquote>
            <Margins note={note} />
            <Link className="small" href={to("note", { id: note.id })}>
              {[book?.title, book?.author, note.page && `p. ${note.page}`].filter(Boolean).join(" · ") ||
                "Open the note"}
            </Link>
          </div>
        ) : (
          <p className="empty">
            {notes.length > 0
              ? "That is all for today. There will be others tomorrow."
              : "Once you have some notes, a few of them come back here each day."}
          </p>
        )}
      </div>
      {notes.length > 0 && (
        <div className="row">
          {button("n", "Next", { className: "primary", "aria-disabled": !note })}
          {button("p", "Previous", { "aria-disabled": at === 0 })}
          {button("f", "Favourite", { "aria-pressed": note?.isFavourite === true, "aria-disabled": !note })}
          {button("l", "Less of this book", { "aria-pressed": isLess, "aria-disabled": !book })}
        </div>
      )}
    </Page>
  );
}

export function FavouritesPage(): ReactNode {
  const { notes } = useShelf();
  return (
    <Page title="Favourites" hasBack>
      <NoteList name="favourites" notes={useMemo(() => notes.filter((note) => note.isFavourite), [notes])}>
        The notes that you mark as favourites gather here.
      </NoteList>
    </Page>
  );
}
