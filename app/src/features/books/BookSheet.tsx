import type { ReactNode } from "react";

import { editBook } from "../../library/edits";
import type { Book } from "../../library/shelf";
import { Field } from "../../ui/forms";
import { FormSheet } from "../../ui/Sheet";
import { useWorkspace } from "../shell/workspace";

interface Props {
  /** As it was when the sheet opened. Without one, a book is added. */
  book?: Book;
  onSaved?: (id: string) => unknown;
  onClose: () => void;
}

export function BookSheet({ book, onSaved, onClose }: Props): ReactNode {
  const workspace = useWorkspace();
  const save = async (title: string, author: string): Promise<void> => {
    if (!title) throw new Error("A book needs a title.");
    const id = book?.id ?? crypto.randomUUID();
    const changed = { ...(title !== book?.title && { title }), ...(author !== book?.author && { author }) };
    await workspace.edit([editBook(id, changed)]);
    await onSaved?.(id);
  };
  return (
    <FormSheet
      title={book ? "Edit book" : "Add a book"}
      onClose={onClose}
      onSave={(field) => save(field("title"), field("author"))}
    >
      <Field label="Title" name="title" defaultValue={book?.title} required />
      <Field label="Author" name="author" defaultValue={book?.author} />
    </FormSheet>
  );
}
