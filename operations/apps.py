from django.apps import AppConfig


class OperationsConfig(AppConfig):
    name = "operations"

    def ready(self) -> None:
        from django_q.signals import post_execute_in_worker

        from operations.monitoring import pulse

        post_execute_in_worker.connect(pulse.after_task)
