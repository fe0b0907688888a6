/** The first that fits counts, since most browsers claim to be several. */
const PLATFORMS: [RegExp, string][] = [
  [/iPhone/, "iPhone"],
  [/iPad/, "iPad"],
  [/Android/, "Android"],
  [/CrOS/, "ChromeOS"],
  [/Windows/, "Windows"],
  [/Mac OS/, "Mac"],
  [/Linux/, "Linux"],
];
const BROWSERS: [RegExp, string][] = [
  [/Edg(e|A|iOS)?\//, "Edge"],
  [/OPR\//, "Opera"],
  [/SamsungBrowser/, "Samsung Internet"],
  [/Firefox|FxiOS/, "Firefox"],
  [/Chrome|CriOS/, "Chrome"],
  [/Safari/, "Safari"],
];

export function deviceLabel(agent = navigator.userAgent): string {
  const pick = (names: [RegExp, string][], otherwise: string): string =>
    names.find(([sign]) => sign.test(agent))?.[1] ?? otherwise;
  return `${pick(PLATFORMS, "Device")} · ${pick(BROWSERS, "Browser")}`;
}
