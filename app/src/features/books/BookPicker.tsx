import { type ReactNode, useState } from "react";

import type { Book } from "../../library/shelf";
import { attempt } from "../../ui/toasts";
import { useShelf } from "../shell/workspace";
import { BookSheet } from "./BookSheet";

/** No book's id has a colon. */
const ANOTHER = ":new";

export function BookPicker({ book, onPick }: { book?: Book; onPick: (id: string | null) => Promise<void> }): ReactNode {
  const { books } = useShelf();
  const [isAdding, setIsAdding] = useState(false);
  return (
    <>
      <label className="field">
        <span>Book</span>
        <select
          value={book?.id ?? ""}
          onChange={({ target }) =>
            target.value === ANOTHER ? setIsAdding(true) : attempt(onPick(target.value || null))
          }
        >
          <option value="">No book</option>
          {books.map(({ id, title }) => (
            <option key={id} value={id}>
              {title}
            </option>
          ))}
          <option value={ANOTHER}>Add a book…</option>
        </select>
      </label>
      {isAdding && <BookSheet onSaved={onPick} onClose={() => setIsAdding(false)} />}
    </>
  );
}
