import { type ReactNode, useCallback } from "react";

import { editNote } from "../../library/edits";
import type { Note } from "../../library/shelf";
import { namesOf, textOf } from "../../store/rows";
import type { Version } from "../../sync/remote";
import { moment } from "../../ui/format";
import { Problem } from "../../ui/forms";
import { useAction, useLoaded } from "../../ui/hooks";
import { LongList } from "../../ui/LongList";
import { Sheet } from "../../ui/Sheet";
import { toast } from "../../ui/toasts";
import { useWorkspace, type Workspace } from "../shell/workspace";

const MAX_VERSIONS = 1000;

interface Earlier extends Version {
  id: string;
  text: string | null;
  deviceLabel?: string;
}

/** Newest first. Of versions in a row that read the same, the first stands for all. */
async function versionsOf({ api, store, syncer }: Workspace, key: string): Promise<Earlier[]> {
  // What the note says now has to be in the history before anything can replace it.
  await syncer.sync();
  const labels = new Map((await api.devices()).map((device) => [device.id, device.label]));
  const versions: Earlier[] = [];
  const reading = ({ text, record }: Earlier): string => JSON.stringify([text, namesOf(record.tags)]);
  for await (const version of api.history({ table: "notes", key })) {
    const text = await store.master.open(textOf(version.record.text), key);
    const earlier = { ...version, id: String(version.version), text, deviceLabel: labels.get(version.device ?? "") };
    if (!versions[0] || reading(versions[0]) !== reading(earlier)) versions.unshift(earlier);
    versions.length = Math.min(versions.length, MAX_VERSIONS);
  }
  return versions;
}

export function VersionsSheet({ note, onClose }: { note: Note; onClose: () => void }): ReactNode {
  const workspace = useWorkspace();
  const { value: versions, problem } = useLoaded(
    useCallback(() => versionsOf(workspace, note.id), [workspace, note.id]),
  );
  const action = useAction();
  const restore = async ({ text, record, version }: Earlier): Promise<void> => {
    if (note.text?.trim() && !versions?.some((earlier) => earlier.text === note.text)) {
      throw new Error(
        "The server does not have what this note says now, so that would be lost. Let it sync, or discard the change, first.",
      );
    }
    if (note.text === null) {
      // This device never overwrites what it cannot read. The server can, and keeps it in the history.
      await workspace.api.restore({ table: "notes", key: note.id }, version);
      await workspace.syncer.sync();
      toast("The earlier version is back.");
    } else {
      await workspace.edit([editNote(note.id, { text, tags: namesOf(record.tags), deleted: false })]);
      toast("The earlier version is back.", () =>
        workspace.edit([editNote(note.id, { text: note.text, tags: note.tags })]),
      );
    }
    onClose();
  };
  const isCurrent = ({ text, record }: Earlier): boolean =>
    text === note.text && namesOf(record.tags).join() === note.tags.join();
  return (
    <Sheet title="Earlier versions" onClose={onClose}>
      <Problem text={problem ? `Earlier versions are kept on the server. ${problem}` : action.problem} />
      {!versions && !problem && <p className="faint">Fetching the history…</p>}
      <LongList name={`versions of ${note.id}`} items={versions ?? []} className="versions">
        {(version) => (
          <>
            <div className="row">
              <p className="grow small faint">
                {[moment(version.at), version.deviceLabel, version.status === "superseded" && "met another edit"]
                  .filter(Boolean)
                  .join(" · ")}
              </p>
              {isCurrent(version) ? (
                <span className="chip">As it is now</span>
              ) : (
                version.text !== null && <button onClick={() => action.run(() => restore(version))}>Restore</button>
              )}
            </div>
            <p className="prose" dir="auto">
              {version.text ?? "This version cannot be decrypted."}
            </p>
            <p className="faint small">{namesOf(version.record.tags).join(", ")}</p>
          </>
        )}
      </LongList>
    </Sheet>
  );
}
