// An unlocked tab hands the key to a new tab of the same browser, so that one prompt is enough.

import { MasterKey } from "../../crypto/master-key";
import type { Bytes } from "../../crypto/primitives";

type Message = "wanted" | "lock" | Bytes;

const channelOf = (accountId: string): BroadcastChannel => new BroadcastChannel(`daybook-${accountId} key`);

export function shareWithTabs(accountId: string, master: MasterKey): void {
  const tabs = channelOf(accountId);
  tabs.onmessage = ({ data }: MessageEvent<Message>) => {
    if (data === "wanted") tabs.postMessage(master.raw);
    if (data === "lock") {
      tabs.close();
      location.reload();
    }
  };
}

/** Gives the way to stop asking. */
export function askTabs(accountId: string, onKey: (master: MasterKey) => Promise<void>): () => void {
  const tabs = channelOf(accountId);
  tabs.onmessage = ({ data }: MessageEvent<Message>) => {
    if (typeof data !== "string") void MasterKey.of(data).then(onKey);
  };
  tabs.postMessage("wanted");
  return () => tabs.close();
}

/** This one too. */
export const lockTabs = (accountId: string): void => channelOf(accountId).postMessage("lock");
