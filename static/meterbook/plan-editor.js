// Amounts stay text here. The server reads and checks them.
function planEditor() {
  return {
    ...JSON.parse(document.getElementById("plan-editor-state").textContent),
    blankTier: () => ({ up_to: "", unit_price: "", flat_price: "" }),
    isFee: (card) => card.model === "fee",
    isTiered: (card) => ["graduated", "volume"].includes(card.model),
    grouped: (text) => (/^\d+$/.test(text) ? BigInt(text).toLocaleString("en-US") : "…"),
    add(model) {
      const description = model === "fee" ? "Monthly fee" : "";
      this.cards.push({ model, description, usage_type: "", per: "1", interval: "month", tiers: [this.blankTier()] });
    },
    nameFee(card) {
      const names = { month: "Monthly fee", quarter: "Quarterly fee", year: "Annual fee" };
      if (Object.values(names).includes(card.description)) card.description = names[card.interval];
    },
    shownTiers(card) {
      return this.isTiered(card) ? card.tiers : card.tiers.slice(0, 1);
    },
    isLast(card, index) {
      return index >= this.shownTiers(card).length - 1;
    },
    isNewType(card) {
      const code = card.usage_type.trim().toLowerCase();
      return code && !this.usageTypes.some((known) => known.toLowerCase() === code);
    },
    firstUnit(card, index) {
      const floor = index ? card.tiers[index - 1]?.up_to : "0";
      return /^\d+$/.test(floor) ? this.grouped(String(BigInt(floor) + 1n)) : "…";
    },
  };
}
