import type { ReactNode } from "react";

import type { Note } from "../../library/shelf";
import { Link, to } from "../../ui/router";
import { useShelf } from "../shell/workspace";

/** What the reader wrote beside a passage. Each is a note of its own, which the link opens. */
export function Margins({ note }: { note: Note }): ReactNode {
  const margins = useShelf().marginsOf(note);
  return margins.map(({ id, text }) => (
    <Link key={id} className="margin" dir="auto" href={to("note", { id })}>
      {text === null ? "This note cannot be decrypted." : text.trim() || "An empty note"}
    </Link>
  ));
}
