from django import forms

REASONS = [
    "It costs too much",
    "We no longer need it",
    "A feature is missing",
    "We are moving elsewhere",
    "Something else",
]


class SignInForm(forms.Form):
    email = forms.EmailField(max_length=254, error_messages={"required": "Enter your email address."})


class PlanForm(forms.Form):
    plan = forms.IntegerField(error_messages=dict.fromkeys(["required", "invalid"], "Choose a plan."))


class CancelForm(forms.Form):
    reason = forms.ChoiceField(
        choices=[(reason, reason) for reason in REASONS],
        error_messages=dict.fromkeys(["required", "invalid_choice"], "Choose a reason."),
    )
    comment = forms.CharField(required=False, max_length=250)


def problem_of(form: forms.Form) -> str:
    return " ".join(str(cause) for causes in form.errors.values() for cause in causes)
