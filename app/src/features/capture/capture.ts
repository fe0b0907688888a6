// A note from a photo.

import { track } from "../../funnel/track";
import { editNote } from "../../library/edits";
import { sealPhoto } from "../../store/photos";
import type { Workspace } from "../shell/workspace";

/** Enough to read a page by, and more than a model looks at. */
const MAX_EDGE_PIXELS = 2000;
const JPEG_QUALITY = 0.85;
const MAX_ORIGINAL_BYTES = 50 * 1024 * 1024;

/** The paths of photos that were just taken, and are transcribed when their note opens. */
export const freshPhotos = new Set<string>();

/** Only the pixels are drawn, upright, so the place, the time and the camera stay behind. */
async function shrink(original: Blob): Promise<Blob> {
  if (original.size > MAX_ORIGINAL_BYTES) throw new Error("This photo is larger than 50 MB. Choose a smaller one.");
  const bitmap = await createImageBitmap(original).catch(() =>
    Promise.reject(new Error("This browser cannot read that file as a photo. Try a JPEG or a PNG.")),
  );
  const scale = Math.min(1, MAX_EDGE_PIXELS / Math.max(bitmap.width, bitmap.height));
  const canvas = new OffscreenCanvas(Math.ceil(bitmap.width * scale), Math.ceil(bitmap.height * scale));
  const pen = canvas.getContext("2d");
  if (!pen) throw new Error("This browser cannot shrink photos.");
  pen.fillStyle = "white";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.imageSmoothingQuality = "high";
  pen.drawImage(bitmap, 0, 0, canvas.width, canvas.height);
  bitmap.close();
  return canvas.convertToBlob({ type: "image/jpeg", quality: JPEG_QUALITY });
}

/** The photo and its note are stored together, before anything is sent. Gives the note's id. */
export async function capturePhoto(workspace: Workspace, original: Blob, bookId: string | null): Promise<string> {
  const { store, api } = workspace;
  const id = crypto.randomUUID();
  const photo = await sealPhoto(store, `${api.accountId}/${id}.jpg`, await shrink(original), "queued");
  const note = editNote(id, { image_path: photo.path, source: "image", book_id: bookId });
  await workspace.edit([note], async () => void (await store.db.photos.put(photo)));
  track("note_created", { source: "image" });
  freshPhotos.add(photo.path);
  return id;
}
