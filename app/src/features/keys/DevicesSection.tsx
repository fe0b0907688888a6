import { type ReactNode, useCallback, useEffect, useMemo, useState } from "react";

import { newPin, pinLock, wrap } from "../../crypto/wraps";
import type { Device } from "../../server/api";
import { day } from "../../ui/format";
import { Problem } from "../../ui/forms";
import { useLoaded } from "../../ui/hooks";
import { Section } from "../../ui/Page";
import { Confirm, Sheet } from "../../ui/Sheet";
import { UndoSheet } from "../history/UndoSheet";
import { useWorkspace } from "../shell/workspace";

const LOOK_EVERY_MS = 2000;
const MAX_REMOVED_LISTED = 3;

export function DevicesSection(): ReactNode {
  const { keyring, api } = useWorkspace();
  const list = useCallback(() => keyring.keepOnServer().then(() => api.devices()), [keyring, api]);
  const { value: devices = [], problem, reload } = useLoaded(list);
  const [sheet, setSheet] = useState<{ kind: "add" } | { kind: "remove" | "undo"; device: Device }>();
  // Somebody whose phone is stolen removes it first, and wants to undo its edits afterwards.
  const removals = useMemo(() => keyring.db.setting<Device[]>("removed devices"), [keyring]);
  const { value: removed = [] } = useLoaded(
    useCallback(async () => (await removals.get()) ?? [], [removals]),
    sheet,
  );
  const close = (): void => {
    setSheet(undefined);
    reload();
  };
  const remove = async (device: Device): Promise<void> => {
    await api.removeDevice(device.id);
    keyring.doubt();
    await removals.set(
      [{ ...device, wrapped_key: null }, ...((await removals.get()) ?? [])].slice(0, MAX_REMOVED_LISTED),
    );
  };
  return (
    <Section title="Devices">
      <Problem text={problem} />
      <ul className="rows">
        {devices.map((device) => (
          <li key={device.id}>
            <div className="grow">
              {device.label || "Unnamed device"}{" "}
              {device.id === api.deviceId && <span className="chip">This device</span>}
              <p className="faint small">Added {day(device.created_at)}</p>
            </div>
            <button onClick={() => setSheet({ kind: "undo", device })}>Undo its edits</button>
            {device.id !== api.deviceId && devices.length > 1 && (
              <button onClick={() => setSheet({ kind: "remove", device })}>Remove</button>
            )}
          </li>
        ))}
        {removed
          .filter(({ id }) => !devices.some((device) => device.id === id))
          .map((device, n) => (
            <li key={n}>
              <span className="grow faint">{device.label || "Unnamed device"}, removed</span>
              <button onClick={() => setSheet({ kind: "undo", device })}>Undo its edits</button>
            </li>
          ))}
      </ul>
      <div className="row">
        <button onClick={() => setSheet({ kind: "add" })}>Add a device</button>
      </div>
      <p className="faint small">
        A device cannot remove itself, and the last one always stays, so that you are never locked out.
      </p>
      {sheet?.kind === "add" && <PinSheet onClose={close} />}
      {sheet?.kind === "undo" && <UndoSheet device={sheet.device} onClose={close} />}
      {sheet?.kind === "remove" && (
        <Confirm
          title={`Remove ${sheet.device.label}?`}
          verb="Remove"
          onConfirm={() => remove(sheet.device)}
          onClose={close}
        >
          <p>
            It is signed out, and the server forgets its key. The notes that it already holds stay on it, and so do
            changes that it has not sent yet.
          </p>
        </Confirm>
      )}
    </Section>
  );
}

function PinSheet({ onClose }: { onClose: () => void }): ReactNode {
  const { api, store } = useWorkspace();
  const [pin] = useState(newPin);
  const { value: offer, problem } = useLoaded(
    useCallback(async () => api.offer(await wrap(store.master.raw, pinLock(pin))), [api, store, pin]),
  );
  const [isOver, setIsOver] = useState(false);
  useEffect(() => {
    if (!offer || isOver) return;
    const look = (): void =>
      void api.readOffer().then(
        (now) => setIsOver(now?.created_at !== offer.created_at),
        () => undefined,
      );
    const timer = setInterval(look, LOOK_EVERY_MS);
    return () => clearInterval(timer);
  }, [api, offer, isOver]);
  const close = (): void => {
    // If this fails, the offer still lapses by itself.
    if (!isOver) api.withdrawOffer().catch(() => undefined);
    onClose();
  };
  const minutes = offer ? Math.round((Date.parse(offer.expires_at) - Date.parse(offer.created_at)) / 60_000) : 0;
  return (
    <Sheet title="Add a device" onClose={close}>
      <Problem text={problem} />
      {isOver && <p role="status">This PIN has been used or has expired.</p>}
      {offer && !isOver && (
        <>
          <p>On the new device, sign in and choose “Use a PIN from another device”.</p>
          <output className="secret" aria-label="PIN">
            {pin}
          </output>
          <p className="faint small">It works once, for about {Math.max(1, minutes)} min, while this sheet is open.</p>
        </>
      )}
    </Sheet>
  );
}
