import { site } from "../../server/site";
import { useSignal } from "../../ui/hooks";

const NONE: string[] = [];

/** The ideas that every reader has, as the server last gave them. */
export const useCanon = (): string[] => useSignal(site)?.canon ?? NONE;
