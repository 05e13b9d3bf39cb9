// A slot is a field that a higher floor adds to one of this floor's objects. Its owner declares it beside its type:
//
//   declare module '../../config/slots.ts' {
//     interface ProxySlots { log: Readonly<LogSettings> }
//   }
//
// The compiler then demands a first value for it in assembly/slots.ts. At run time a slot is an ordinary field, so
// reading `proxy.log` costs no look-up and all proxies have one shape.

/** In the `global` section. Keywords change these objects in place. */
export interface GlobalSlots {}

/** In a frontend, backend, listen or defaults section. */
export interface ProxySlots {}

/** On a `server` or `default-server` line. */
export interface ServerSlots {}

/** On a `bind` line. */
export interface BindSlots {}

/** In the language: the tables of rows that are no config lines, such as fetches and runtime commands. */
export interface LanguageSlots {}

/** In a module: its rows for those tables. */
export interface ModuleSlots {}

/** The keys name the moments at which an expression can be evaluated. `config` is while the config loads. */
export interface Phases {
  config: true;
}

/** Makes the first values of the slots. `defaults` is what the section or line inherits from, if anything. */
export interface SlotFactory {
  global(): GlobalSlots;
  proxy(defaults: ProxySlots | null): ProxySlots;
  server(defaults: ServerSlots | null): ServerSlots;
  bind(): BindSlots;
  language(modules: readonly ModuleSlots[]): LanguageSlots;
}
