import type { ReactNode } from "react";

import { FileButton } from "../../ui/forms";
import { Icon } from "../../ui/Icon";
import { go, to } from "../../ui/router";
import { attempt } from "../../ui/toasts";
import { useWorkspace } from "../shell/workspace";
import { capturePhoto } from "./capture";

export function CaptureButtons({ bookId }: { bookId?: string }): ReactNode {
  const workspace = useWorkspace();
  const fromPhoto = async (file: File): Promise<void> =>
    go(to("note", { id: await capturePhoto(workspace, file, bookId ?? null) }));
  return (
    <>
      <FileButton accept="image/*" onFile={(file) => attempt(fromPhoto(file))}>
        <Icon name="camera" /> Photo
      </FileButton>
      <button className="primary" onClick={() => go(to("note", { id: crypto.randomUUID(), new: bookId ?? "" }))}>
        <Icon name="add" /> New note
      </button>
    </>
  );
}
