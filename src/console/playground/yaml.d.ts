// The console's bundler imports a YAML file as its text (see scripts/build-console.js).

declare module '*.yaml' {
  const text: string
  export default text
}
