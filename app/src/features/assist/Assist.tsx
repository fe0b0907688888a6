// A note's two AI actions. A transcription leads on to the review, and the review to the ideas.

import { lazy, type ReactNode, Suspense, useCallback, useEffect, useState } from "react";

import { track } from "../../funnel/track";
import { editNote, retag } from "../../library/edits";
import type { Note } from "../../library/shelf";
import { hasCode, messageOf } from "../../server/errors";
import { site } from "../../server/site";
import { loadPhoto } from "../../sync/photos";
import { Problem } from "../../ui/forms";
import { useAction, useLoaded, useSignal } from "../../ui/hooks";
import { toast } from "../../ui/toasts";
import { freshPhotos } from "../capture/capture";
import { UpgradeSheet } from "../plan/UpgradeSheet";
import { useWorkspace } from "../shell/workspace";
import { type Assistant, base64Of, findAssistant } from "./assistant";

const ReviewSheet = lazy(() => import("./ReviewSheet"));

export function Assist({ note }: { note: Note }): ReactNode {
  const { store, api } = useWorkspace();
  const { value: assistant } = useLoaded(
    useCallback(() => findAssistant(store, api), [store, api]),
    useSignal(site)?.ai,
  );
  return assistant && note.text !== null ? <Actions note={note} assistant={assistant} /> : null;
}

function Actions({ note, assistant }: { note: Note; assistant: Assistant }): ReactNode {
  const workspace = useWorkspace();
  const action = useAction();
  const [doing, setDoing] = useState("");
  const [underReview, setUnderReview] = useState<string>();
  const [limit, setLimit] = useState<string>();
  // The note can change while a model thinks.
  const latest = (): Note => workspace.library.shelf.value.notesById.get(note.id) ?? note;

  const ask = (words: string, work: () => Promise<void>): void => {
    setDoing(words);
    action.run(() =>
      work().catch((error: unknown) => {
        if (hasCode(error, "rate_limit"))
          setLimit("You have used this month's AI calls. They come back on the first of next month.");
        else if (hasCode(error, "limit_reached")) setLimit(messageOf(error));
        else throw error;
      }),
    );
  };
  const transcribe = (): void =>
    ask("Transcribing the photo…", async () => {
      const image = await loadPhoto(workspace.store, workspace.api, note.photo);
      const transcript = await assistant.transcribe(await base64Of(image), image.type);
      if (!transcript.trim()) return toast("No writing was found in the photo.");
      const before = latest().text ?? "";
      const text = before.trim() ? `${before}\n\n${transcript}` : transcript;
      await workspace.edit([editNote(note.id, { text }, { text: before })]);
      setUnderReview(text);
    });
  const discover = (text: string): void => {
    setUnderReview(undefined);
    ask("Looking for ideas…", async () => {
      const own = workspace.library.shelf.value.ideas.map((idea) => idea.name);
      const ideas = await assistant.discover(text, own, note.tags.length > 0);
      track("ideas_discovered", { count: ideas.length });
      const added = ideas.filter((idea) => !latest().tags.includes(idea));
      await workspace.edit([retag(latest(), [...latest().tags, ...added])]);
      toast(added.length > 0 ? `Filed under ${added.join(", ")}.` : "No further idea fits this note.");
    });
  };
  useEffect(() => {
    if (freshPhotos.delete(note.photo) && navigator.onLine) transcribe();
  });

  return (
    <>
      <div className="row" aria-busy={action.isBusy}>
        {note.text?.trim() && (
          <button onClick={() => setUnderReview(note.text ?? "")}>
            {note.tags.length > 0 ? "Discover ideas again" : "Discover ideas"}
          </button>
        )}
        {note.photo && <button onClick={transcribe}>Transcribe the photo</button>}
        <span role="status" className="faint">
          {action.isBusy && doing}
        </span>
      </div>
      <Problem text={action.problem} />
      <Suspense>
        {underReview && <ReviewSheet text={underReview} onSend={discover} onCancel={() => setUnderReview(undefined)} />}
      </Suspense>
      {limit && (
        <UpgradeSheet title="You have reached your plan's limit" reason={limit} onClose={() => setLimit(undefined)} />
      )}
    </>
  );
}
