import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance


def test_generated_requests_get_no_server_error_and_replies_fit_the_document(client):
    schema = schemathesis.openapi.from_dict(client.get("/openapi.json").json())
    schema.validate()
    for result in schema.get_all_operations():
        operation = result.ok()
        if operation.path.startswith("/v4/"):
            continue

        @settings(max_examples=5, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
        @given(operation.as_strategy(), st.booleans())
        def check(case, real_grid):
            for name in {"grid", "zone", "location"} & set(case.query or ()) if real_grid else ():
                case.query[name] = "north"
            checks = [not_a_server_error, response_schema_conformance]
            case.call_and_validate(base_url=str(client.base_url), checks=checks)

        check()
