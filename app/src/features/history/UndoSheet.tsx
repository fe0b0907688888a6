import { type ReactNode, useState } from "react";

import { localTime } from "../../local-time";
import type { Device, Undone } from "../../server/api";
import { count } from "../../ui/format";
import { Field, Form, Problem } from "../../ui/forms";
import { useAction } from "../../ui/hooks";
import { Sheet } from "../../ui/Sheet";
import { toast } from "../../ui/toasts";
import { useWorkspace } from "../shell/workspace";

const HOUR_MS = 3_600_000;

export function UndoSheet({ device, onClose }: { device: Device; onClose: () => void }): ReactNode {
  const { api, syncer } = useWorkspace();
  const [since, setSince] = useState(() => localTime(Date.now() - HOUR_MS));
  const [preview, setPreview] = useState<Undone>();
  const action = useAction();
  const isReady = preview !== undefined && preview.reverted > 0;
  const submit = async (): Promise<void> => {
    await syncer.sync();
    // Only what was previewed, so that neither a later edit nor a second try takes back more.
    const until = isReady ? preview.head : undefined;
    const undone = await api.undo({
      device: device.id,
      since: new Date(since).toISOString(),
      until,
      dry_run: !isReady,
    });
    if (!isReady) return setPreview(undone);
    await syncer.sync();
    toast(`Put ${count(undone.reverted, "record")} back.`);
    onClose();
  };
  return (
    <Sheet title={`Undo what ${device.label || "this device"} did`} onClose={onClose}>
      <Form action={action} onSubmit={submit}>
        <p>
          Notes, books and ideas return to what they were before that device's edits, and notes that it made go to the
          trash. Each note's “Earlier versions” keeps what is undone.
        </p>
        <Field
          label="Since"
          type="datetime-local"
          required
          value={since}
          onChange={({ target }) => (setSince(target.value), setPreview(undefined))}
        />
        <p role="status" className={preview && "notice"}>
          {preview && `${count(preview.reverted, "record")} would go back.`}
          {preview && preview.kept > 0 && ` ${count(preview.kept, "record")} would stay, because of later edits.`}
          {preview &&
            preview.images_gone.length > 0 &&
            ` ${count(preview.images_gone.length, "photo")} cannot come back.`}
        </p>
        <Problem text={action.problem} />
        <div className="row end">
          <button className={isReady ? "danger" : "primary"}>{isReady ? "Undo these edits" : "Preview"}</button>
        </div>
      </Form>
    </Sheet>
  );
}
