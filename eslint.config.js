import js from "@eslint/js";
import globals from "globals";

/** @type {import("eslint").Linter.Config[]} */
export default [
  { ignores: ["target/", "fuzz/"] },
  js.configs.recommended,
  { files: ["crates/sstvd-wasm/site/tap.js"], languageOptions: { globals: globals.audioWorklet } },
  { files: ["crates/sstvd-wasm/site/worker.js"], languageOptions: { globals: globals.worker } },
  {
    files: ["crates/sstvd-wasm/site/offline.js"],
    languageOptions: { globals: { ...globals.serviceworker, CONTENTS: "readonly" } },
  },
  { files: ["crates/sstvd-wasm/tests/*.js"], languageOptions: { globals: { ...globals.node, ...globals.browser } } },
  {
    files: ["src/outputs/web/page/*.js", "crates/sstvd-wasm/site/*.js"],
    languageOptions: { globals: globals.browser },
    rules: {
      eqeqeq: "error",
      "prefer-const": "error",
      "no-restricted-syntax": [
        "error",
        {
          selector: "AssignmentExpression > MemberExpression.left[property.name=/^on[a-z]+$/]",
          message: "Use addEventListener: an on... handler that returns false cancels its event.",
        },
        {
          selector: "MemberExpression[property.name=/^(innerHTML|outerHTML|insertAdjacentHTML)$/]",
          message: "Text from the air must stay text.",
        },
      ],
    },
  },
];
