import js from "@eslint/js";
import hooks from "eslint-plugin-react-hooks";
import typescript from "typescript-eslint";

const unused = ["error", { ignoreRestSiblings: true, argsIgnorePattern: "^_" }];

export default typescript.config(
  { ignores: ["dist", "test-results", "src/server/schema.d.ts"] },
  js.configs.recommended,
  typescript.configs.recommended,
  { rules: { "@typescript-eslint/no-unused-vars": unused } },
  {
    files: ["src/**", "tools/**"],
    extends: [typescript.configs.recommendedTypeChecked, hooks.configs["recommended-latest"]],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/no-unused-vars": unused,
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
    },
  },
  {
    files: ["src/{crypto,store,sync,server,library}/**"],
    rules: { "no-restricted-imports": ["error", { patterns: ["react", "react-dom*", "**/features/**", "**/ui/**"] }] },
  },
);
