import { type ReactNode, useCallback } from "react";

import { asSentence } from "../../server/errors";
import { count } from "../../ui/format";
import { Problem } from "../../ui/forms";
import { useAction, useLoaded, useSignal } from "../../ui/hooks";
import { LongList } from "../../ui/LongList";
import { Page } from "../../ui/Page";
import { useWorkspace } from "../shell/workspace";
import { Stuck } from "./Stuck";

export function SyncPage(): ReactNode {
  const { store, syncer } = useWorkspace();
  const { link, problem, queued, stuck } = useSignal(syncer.state);
  const list = useCallback(async () => {
    const ids = await store.db.stuckIds();
    return {
      records: ids.map((id) => ({ id })),
      photos: await store.db.photos.where({ state: "refused" }).count(),
      photo: await store.db.photos.where({ state: "refused" }).first(),
    };
  }, [store]);
  const { value } = useLoaded(list, stuck);
  const action = useAction();
  const syncNow = (
    <button aria-busy={action.isBusy} onClick={() => action.run(() => store.retryRefused().then(() => syncer.sync()))}>
      Sync now
    </button>
  );
  return (
    <Page title="Sync" hasBack actions={syncNow}>
      <p role="status">
        {queued > 0 && `Waiting to be sent: ${count(queued, "change")}. Everything is saved on this device.`}
        {queued + stuck === 0 && "The server has everything that was written on this device."}
      </p>
      {link === "offline" && (
        <p className="notice">The server cannot be reached. Syncing goes on by itself when it can.</p>
      )}
      <Problem text={link === "failing" ? problem : action.problem} />
      {value?.photo && (
        <Problem
          text={`The server refused ${count(value.photos, "photo")}, kept on this device only. ${asSentence(value.photo.refusal ?? "")}`}
        />
      )}
      <LongList name="stuck" items={value?.records ?? []} className="notes">
        {({ id }) => <Stuck id={id} isNamed />}
      </LongList>
    </Page>
  );
}
