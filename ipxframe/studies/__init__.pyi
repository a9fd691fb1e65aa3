from .batches import batch as batch
from .checks import Check as Check, check as check
from .comparison import Comparison as Comparison, compare as compare
from .plans import plan as plan
from .profiles import from_profiles as from_profiles
from .results import Outcome as Outcome
from .runs import ModelRun as ModelRun, Run as Run
from .scenarios import Scenario as Scenario
from .schedule_result import Schedule as Schedule, Switching as Switching
from .schedules import schedule as schedule
from .screens import Screening as Screening, screen as screen
