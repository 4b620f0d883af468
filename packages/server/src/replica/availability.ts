/** What the routes ask of the storage before they answer. Every call is cheap, and none waits. */
export interface Availability {
  /** Why the Kubernetes API must answer 503 now, in words for a client. */
  whyNoApi(): string | undefined;
  /** Why the public documents must answer 503 now, in words for a client. */
  whyNoDocuments(): string | undefined;
  /** A blocked universe's members get 403, and its documents 404. */
  isBlocked(universe: string): boolean;
  /** Calls the listener when a universe becomes blocked, so that its watches can be ended. */
  onBlock(listener: (universe: string) => void): void;
}
