// Sending photos, and fetching those of other devices.

import { ServerError } from "../server/errors";
import { dropOldPhotos, MAX_KEPT_PHOTOS, openPhoto, sealPhoto } from "../store/photos";
import type { Store } from "../store/store";
import type { Remote } from "./remote";

export async function uploadPhotos(store: Store, remote: Remote): Promise<void> {
  for (const path of await store.db.photos.where({ state: "queued" }).primaryKeys()) {
    const photo = await store.db.photos.get(path);
    if (!photo) continue;
    try {
      await remote.upload(path, await openPhoto(store, photo));
      await store.db.photos.update(path, { state: "stored" });
    } catch (error) {
      if (!(error instanceof ServerError && error.isFinal)) throw error;
      await store.db.photos.update(path, { state: "refused", refusal: error.message });
    }
    store.announce([]);
  }
}

/** From the device if it is there. Otherwise from the server, and it is then kept. */
export async function loadPhoto(store: Store, remote: Remote, path: string): Promise<Blob> {
  const kept = await store.db.photos.get(path);
  if (kept) return openPhoto(store, kept);
  const image = await remote.download(path);
  await store.db.photos.put(await sealPhoto(store, path, image, "stored"));
  await dropOldPhotos(store);
  return image;
}

/** Another device sends its photo after its note, so one that is missing is soon asked for again, and then ever less often. */
const FIRST_RETRY_MS = 5000;
/** Fewer than are kept, so that fetching them never pushes others of them out. */
const FETCHED_AHEAD = MAX_KEPT_PHOTOS / 2;

/** Fetches the newest photos ahead of need, so that they can be seen offline. */
export class PhotoFetcher {
  private readonly missing = new Map<string, { at: number; waitMs: number }>();
  private isFetching = false;

  constructor(
    private readonly store: Store,
    private readonly remote: Remote,
  ) {}

  async fetchMissing(newestFirst: string[]): Promise<void> {
    if (this.isFetching) return;
    this.isFetching = true;
    try {
      const kept = new Set(await this.store.db.photos.toCollection().primaryKeys());
      for (const path of newestFirst.slice(0, FETCHED_AHEAD).filter((path) => !kept.has(path))) await this.fetch(path);
    } finally {
      this.isFetching = false;
    }
  }

  private async fetch(path: string): Promise<void> {
    const last = this.missing.get(path);
    if (last && this.store.now() < last.at + last.waitMs) return;
    await loadPhoto(this.store, this.remote, path).catch((error: unknown) => {
      if (!(error instanceof ServerError)) throw error;
      this.missing.set(path, { at: this.store.now(), waitMs: last ? last.waitMs * 2 : FIRST_RETRY_MS });
    });
  }
}
