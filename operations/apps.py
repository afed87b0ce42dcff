from django.apps import AppConfig


class OperationsConfig(AppConfig):
    name = "operations"

    def ready(self) -> None:
        from django_q.signals import post_execute_in_worker

        from billing.stripe import gateway
        from core import work
        from operations.monitoring import pulse
        from operations.recovery import pause

        post_execute_in_worker.connect(pulse.after_task)
        work.starting.register("restore", pause.before_job)
        gateway.may_have_forgotten.register("restore", pause.may_have_forgotten)
