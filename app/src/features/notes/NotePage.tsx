import { type ReactNode, useState } from "react";

import { track } from "../../funnel/track";
import { editNote, restoreNote, setFavourite, trashNote, undelete } from "../../library/edits";
import type { Note } from "../../library/shelf";
import type { Values } from "../../store/rows";
import { day } from "../../ui/format";
import { Field, Problem } from "../../ui/forms";
import { Page } from "../../ui/Page";
import { goBack } from "../../ui/router";
import { attempt, toast } from "../../ui/toasts";
import { Assist } from "../assist/Assist";
import { BookPicker } from "../books/BookPicker";
import { VersionsSheet } from "../history/VersionsSheet";
import { IdeaPicker } from "../ideas/IdeaPicker";
import { useShelf, useWorkspace } from "../shell/workspace";
import { Stuck } from "../sync-state/Stuck";
import { Margins } from "./Margins";
import { Photo } from "./Photo";
import { useDraft } from "./useDraft";

/** With `new`, the note is stored once something is written into it, and starts in the book that `new` names. */
export function NotePage({ query }: { query: URLSearchParams }): ReactNode {
  const [workspace, shelf] = [useWorkspace(), useShelf()];
  const [id, firstBook] = [query.get("id") ?? "", query.get("new")];
  const note = shelf.notesById.get(id);
  const [showsVersions, setShowsVersions] = useState(false);
  if (!note && (firstBook === null || id === "")) return <Page title="This note is not on this device" hasBack />;

  const edit = async (set: Values, from?: Values): Promise<void> => {
    const isNew = !workspace.library.shelf.value.notesById.has(id);
    await workspace.edit([editNote(id, set, from, { book_id: firstBook || null })]);
    if (isNew) track("note_created", { source: "manual" });
  };
  const trash = async (doomed: Note): Promise<void> => {
    const edits = trashNote(shelf, doomed);
    await workspace.edit(edits);
    toast("Moved to the trash.", () => workspace.edit(undelete(edits)));
    goBack();
  };
  const book = note ? shelf.bookOf(note) : shelf.booksById.get(firstBook ?? "");
  return (
    <Page
      title={firstBook === null ? "Note" : "New note"}
      subtitle={note && [day(note.createdAt), note.chapter].filter(Boolean).join(" · ")}
      hasBack
    >
      {note?.deleted && (
        <p className="notice row">
          <span className="grow">This note is in the trash.</span>
          <button onClick={() => attempt(workspace.edit(restoreNote(shelf, note)))}>Restore</button>
        </p>
      )}
      <Words id={id} note={note} edit={edit} />
      <Stuck id={`notes/${id}`} />
      {note && <Margins note={note} />}
      {note && <Assist note={note} />}
      {note?.photo && <Photo path={note.photo} />}
      <div className="row fields">
        <BookPicker book={book} onPick={(book_id) => edit({ book_id })} />
        <PageNumber id={id} note={note} edit={edit} />
      </div>
      <IdeaPicker tags={note?.tags ?? []} onChange={(tags) => edit({ tags }, { tags: note?.tags ?? [] })} />
      {note && (
        <div className="row ruled">
          <button onClick={() => setShowsVersions(true)}>Earlier versions</button>
          <button
            aria-pressed={note.isFavourite}
            onClick={() => attempt(workspace.edit([setFavourite(note, !note.isFavourite)]))}
          >
            Favourite
          </button>
          {!note.deleted && <button onClick={() => attempt(trash(note))}>Move to trash</button>}
        </div>
      )}
      {note && showsVersions && <VersionsSheet note={note} onClose={() => setShowsVersions(false)} />}
    </Page>
  );
}

interface FieldProps {
  id: string;
  note?: Note;
  edit: (set: Values, from?: Values) => Promise<void>;
}

function Words({ id, note, edit }: FieldProps): ReactNode {
  const { input, isBehind, problem, retry } = useDraft(`text of ${id}`, note?.text ?? "", (text, seen) =>
    edit({ text, deleted: false }, { text: seen }),
  );
  if (note?.text === null && !problem) {
    return (
      <p className="notice">
        This note cannot be decrypted with this library's key. It is kept exactly as it is. If it is an old one, unlock
        with the passkey that you had then.
      </p>
    );
  }
  return (
    <>
      <textarea
        className="prose"
        aria-label="Text of the note"
        placeholder="What did you read?"
        dir="auto"
        autoFocus={!note}
        {...input}
      />
      <p role="status" className="faint small">
        {isBehind && "This note has changed elsewhere. You will see that when you leave the text."}
      </p>
      <Problem text={problem} />
      {problem && <button onClick={retry}>Try to save again</button>}
    </>
  );
}

function PageNumber({ id, note, edit }: FieldProps): ReactNode {
  const { input, problem } = useDraft(`page of ${id}`, note?.page ?? "", (page) => edit({ page }));
  return (
    <div className="narrow">
      <Field label="Page" {...input} />
      <Problem text={problem} />
    </div>
  );
}
