export type Storage =
  | { readonly kind: 'file'; readonly directory: string }
  | { readonly kind: 'postgres'; readonly url: string }
  | { readonly kind: 'ephemeral' };

export type DurableStorage = Exclude<Storage, { kind: 'ephemeral' }>;
