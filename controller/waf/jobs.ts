// What the agent and its inspectors say to each other. A request's text holds one byte a character.

export interface HttpRequest {
  id: string;
  client: string;
  clientPort: number;
  server: string;
  serverPort: number;
  method: string;
  target: string;
  version: string;
  headers: [name: string, value: string][];
  body: Uint8Array;
  /** The body goes on beyond what is here. */
  isCut: boolean;
}

export interface Job {
  /** Jobs with different keys share no state, even where their rules are the same. */
  key: string;
  /** Left out once the inspector has loaded it for this key. */
  rules?: string;
  /** Without one, the rules are only loaded. */
  request?: HttpRequest;
}

export interface Match {
  id: number;
  message: string;
  data: string;
}

export interface Verdict {
  /** 0 lets the request pass. */
  status: number;
  location?: string;
  /** If the request is refused, the last one did that. */
  matches: Match[];
}

/** `retires`: the inspector wants to be replaced. */
export type Outcome = ({ verdict: Verdict } | { fault: string; badRules?: true }) & { retires?: boolean };

export type Greeting = { version: string } | { fault: string };
