// What the controller and `fairlead waf` agree on.

/** Two lines that the agent reads in a file of rules, besides ModSecurity's own. Each begins a new part of the file. */
export const CORE_RULES_LINE = 'Include @core-rules';
export const BASELINE_LINE = 'Include @baseline';
/** Each part is parsed by itself, and of a directive that several parts have, the first holds. */
export const NEW_PART_LINE = '# Another part';

/** The statuses with which the two built-in parts refuse a request. */
export const BUILT_IN_STATUSES = [400, 403];

/** The agent gives up an inspection after this many milliseconds. */
export const INSPECTION_DEADLINE = 5000;

/** Where an agent that listens at this path answers questions about itself. */
export const adminSocketOf = (socket: string): string => `${socket}.admin`;

/** Has the firewall's agent look at a request. */
export interface Inspection {
  /** A file of rules, in ModSecurity's language. */
  rules: string;
  /** Its rules can refuse a request, so one that could not be inspected is refused too. */
  blocks: boolean;
  statuses: readonly number[];
  redirects: boolean;
  /** As `namespace/name`. The namespaces share the agent's time fairly. */
  route: string;
  /** How much of a body is inspected. */
  bodySize: number;
  /** A gRPC call may be a conversation, so its body is not waited for. */
  passesGrpcBodies: boolean;
}
