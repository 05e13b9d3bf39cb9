/** What an action returns: the members of `act`. */
export const enum Act {
  Continue,
  Stop,
  Yield,
  Error,
  Done,
  Deny,
  Abort,
  Invalid,
}

/** What a filter's callback returns. */
export const enum FilterAnswer {
  Error = -1,
  Wait,
  Continue,
}
