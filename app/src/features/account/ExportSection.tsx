import { type ReactNode, useState } from "react";

import brand from "../../../brand.json";
import { readwiseCsv } from "../../exports/csv";
import { markdownZip, type PhotoLoader } from "../../exports/markdown";
import { exportSnapshot } from "../../library/snapshot";
import { hasCode, messageOf } from "../../server/errors";
import { loadPhoto } from "../../sync/photos";
import { download } from "../../ui/download";
import { count } from "../../ui/format";
import { Check, Problem } from "../../ui/forms";
import { useAction } from "../../ui/hooks";
import { Section } from "../../ui/Page";
import { useWorkspace } from "../shell/workspace";

export function ExportSection(): ReactNode {
  const { store, api, library } = useWorkspace();
  const action = useAction();
  const [hasPhotos, setHasPhotos] = useState(true);
  const [remark, setRemark] = useState("");
  const save = (extension: string, make: () => Blob | Promise<Blob>): void =>
    action.run(async () => {
      setRemark("");
      download(`${brand.name} ${new Date().toISOString().slice(0, 10)}.${extension}`, await make());
    });
  const photo: PhotoLoader = (path) =>
    loadPhoto(store, api, path).catch((error: unknown) => {
      if (hasCode(error, "not_found")) return null;
      throw new Error(`A photo is not on this device. ${messageOf(error)} You can also export without photos.`);
    });
  const csv = (): Blob => {
    const { csv, leftOut } = readwiseCsv(library.shelf.value);
    if (leftOut > 0) setRemark(`The CSV leaves out ${count(leftOut, "note")} without readable text.`);
    return new Blob([csv], { type: "text/csv" });
  };
  const snapshot = async (): Promise<Blob> =>
    new Blob([JSON.stringify(await exportSnapshot(store), null, 2)], { type: "application/json" });
  return (
    <Section title="Export">
      <p className="faint small">
        Markdown opens in Obsidian, the CSV in Readwise or a spreadsheet, and a snapshot in this app. None of them is
        encrypted.
      </p>
      <div className="row" aria-busy={action.isBusy}>
        <button onClick={() => save("zip", () => markdownZip(library.shelf.value, hasPhotos ? photo : undefined))}>
          Export Markdown
        </button>
        <button onClick={() => save("csv", csv)}>Export CSV</button>
        <button onClick={() => save("json", snapshot)}>Export a snapshot</button>
      </div>
      <Check
        label="Put photos into the Markdown"
        checked={hasPhotos}
        onChange={({ target }) => setHasPhotos(target.checked)}
      />
      <Problem text={action.problem} />
      <p role="status">{action.isBusy ? "Exporting…" : remark}</p>
    </Section>
  );
}
