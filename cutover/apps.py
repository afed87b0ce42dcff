from django.apps import AppConfig


class CutoverConfig(AppConfig):
    name = "cutover"

    def ready(self) -> None:
        from billing.services import accounts, terms
        from billing.stripe import drafts
        from cutover.services import cohorts, overlaps
        from invoices.services import copies

        terms.before_term.register("gate", cohorts.guard_term)
        accounts.cohort_changed.register("gate", cohorts.guard_cohort)
        copies.recorded.register("cutover", overlaps.on_recorded)
        copies.followed.register("cutover", overlaps.on_followed)
        drafts.opened.register("cutover", overlaps.on_draft)
