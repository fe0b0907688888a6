/** Under Global Privacy Control, no event is sent and no campaign is kept. */
export const hasOptedOut = (): boolean =>
  (navigator as { globalPrivacyControl?: boolean }).globalPrivacyControl === true;
