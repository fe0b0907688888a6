// Photos on the device, sealed like the notes that they show.

import type { Photo } from "./database";
import type { Store } from "./store";

/** Of those that the server has. A photo that waits to be sent is never dropped. */
export const MAX_KEPT_PHOTOS = 500;

export async function sealPhoto(store: Store, path: string, image: Blob, state: Photo["state"]): Promise<Photo> {
  const sealed = await store.master.sealBytes(new Uint8Array(await image.arrayBuffer()), path);
  return { path, state, sealed, type: image.type, at: store.now() };
}

export async function openPhoto(store: Store, photo: Photo): Promise<Blob> {
  return new Blob([await store.master.openBytes(photo.sealed, photo.path)], { type: photo.type });
}

export async function dropOldPhotos({ db }: Store): Promise<void> {
  const oldestFirst = await db.photos.where({ state: "stored" }).primaryKeys();
  await db.photos.bulkDelete(oldestFirst.slice(0, -MAX_KEPT_PHOTOS));
}
