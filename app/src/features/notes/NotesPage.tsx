import type { ReactNode } from "react";

import { useSignal } from "../../ui/hooks";
import { Page } from "../../ui/Page";
import { Link, to } from "../../ui/router";
import { CaptureButtons } from "../capture/CaptureButtons";
import { useShelf, useWorkspace } from "../shell/workspace";
import { NoteList } from "./NoteList";

export function NotesPage(): ReactNode {
  const { notes } = useShelf();
  const isStarting = useSignal(useWorkspace().syncer.state).link === "starting";
  return (
    <Page title="Notes" actions={<CaptureButtons />}>
      <NoteList name="all notes" notes={notes}>
        {isStarting
          ? "Fetching your library…"
          : "Keep a sentence that you would like to meet again. Type it, or take a photo of the page."}
      </NoteList>
      {notes.length === 0 && !isStarting && (
        <Link className="button centred" href={to("import")}>
          Import from Kindle, Readwise or KOReader
        </Link>
      )}
    </Page>
  );
}
