import { type ReactNode, useCallback, useEffect, useRef } from "react";

import { hasCode } from "../../server/errors";
import { loadPhoto } from "../../sync/photos";
import { useLoaded } from "../../ui/hooks";
import { useWorkspace } from "../shell/workspace";

export function Photo({ path }: { path: string }): ReactNode {
  const { store, api } = useWorkspace();
  const {
    value: image,
    error,
    problem,
    reload,
  } = useLoaded(useCallback(() => loadPhoto(store, api, path), [store, api, path]));
  const element = useRef<HTMLImageElement>(null);
  useEffect(() => {
    if (!image || !element.current) return;
    const url = (element.current.src = URL.createObjectURL(image));
    return () => URL.revokeObjectURL(url);
  }, [image]);
  if (image)
    return (
      <>
        <img ref={element} className="photo" alt="The photographed page" />
        <p className="faint small centred">Unlike the text, a photo is not end-to-end encrypted.</p>
      </>
    );
  return (
    problem && (
      <p className="notice row">
        <span className="grow">
          {hasCode(error, "not_found")
            ? "The server does not have this note's photo. Its device may not have sent it yet."
            : `The photo is not on this device. ${problem}`}
        </span>
        <button onClick={reload}>Try again</button>
      </p>
    )
  );
}
