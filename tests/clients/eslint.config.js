import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["target", "app"] },
  js.configs.recommended,
  { ignores: ["api"], languageOptions: { globals: globals.node } },
  { files: ["api/**", "tests/**"], languageOptions: { globals: globals.browser } },
];
