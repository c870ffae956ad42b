/** What is known of tenants by id, so that connecting afresh clears nothing. The longest unchanged are forgotten. */
export class Recent<T> extends Map<string, T> {
  constructor(private readonly most = 1024) {
    super();
  }

  override set(tenant: string, value: T): this {
    this.delete(tenant);
    super.set(tenant, value);
    const [oldest] = this.keys();
    if (oldest !== undefined && this.size > this.most) this.delete(oldest);
    return this;
  }
}
