// One sync, from start to end.

import { ServerError } from "../server/errors";
import type { Store } from "../store/store";
import { uploadPhotos } from "./photos";
import { pull } from "./pull";
import { push, resend } from "./push";
import type { Remote } from "./remote";

/** A further pass is needed after a conflict. What is left after these waits for the next sync. */
const MAX_PASSES = 3;

/** One tab at a time runs it. `onReset` hears that the server has lost something. */
export function syncOnce(store: Store, remote: Remote, onReset?: () => void): Promise<void> {
  const pullAll = async (): Promise<void> => {
    if (await pull(store, remote)) onReset?.();
  };
  return store.exclusive("sync", async () => {
    await resend(store, remote).catch((error: unknown) => {
      if (!(error instanceof ServerError && error.code === "write_limit")) throw error;
    });
    await pullAll();
    for (let pass = 0; pass < MAX_PASSES && (await push(store, remote)); pass++) {
      await pullAll();
    }
    await uploadPhotos(store, remote);
  });
}
