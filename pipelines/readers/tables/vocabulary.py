"""The words of life tables in many languages, as patterns over lower-case text without accents."""

from unicodedata import normalize

AGE = (
    r"ages?|(?:eintritts|lebens)?alter(?:sjahre?|sgruppe)?|edad(?:es)?|eta|idades?|leeftijd|alder"
    r"|ika|wiek|vek|(?:godine )?starosti?|dob|uzrast|kor(?:ev)?|eletkor|varsta|yas|anb|alb"
    r"|возраст|вік|(?:године )?старости?|възраст|ηλικια|amzius|vecums|vanus|umur|usia"
)
# Scripts without spaces. Folded text has Korean syllables taken apart.
AGE_IN_ASIA = normalize("NFKD", "年齢|年龄|年齡|연령|나이")
DURATION = (
    r"(?:policy|pol|contract|insurance) ?(?:year|yr|duration)s?|durations?|dur|dauer"
    r"|versicherungsjahr|vertragsjahr|godina osiguranja|anciennete|antiguedad|antidurata"
    r"|polisjaar|years since (?:issue|entry|selection)|経過年数"
)
# The type that a program writes after a heading.
TYPE = (
    r"u?int(?:eger)?\d*|float\d*|[iuf](?:8|16|32|64)|double|dbl|real|decimal|num(?:eric)?"
    r"|str(?:ing)?|text|chr|(?:var)?char|bool(?:ean)?|category"
)
UP_TO = r"<=|≤|up to|bis|jusqu'a|hasta|ate|fino a|tot en met|t/m|do|до"
UNDER = r"<|under|below|less than|unter|moins de|menos de|menor(?:es)? de|meno di|onder"
AND_UNDER = (
    r"(?:and|or|&) (?:under|below|younger|less)|(?:und|u\.|oder) (?:junger|weniger)|(?:et|ou) moins"
    r"|(?:[yo]|ou) menos|[eo] meno|(?:en|of) jonger|以下"
)
AGE_UNIT = (
    r"years?(?: old)?|yrs?|y|jahren?|jahr|j|ans?|anos?|ann?i|anno|jaar|jaren|ar|lata?|leta?|roku?"
    r"|roky|rokov|godin[ae]?|god|eves|vuotta|лет|года?|годин[аеи]?|рокі?в?|рік|年|歳|岁"
)
AND_OVER = (
    r"(?:and|or|&) (?:over|older|more|above|up)|plus|(?:und|u\.|oder) (?:alter|mehr)|(?:et|ou) plus"
    r"|[yo] mas|ou mais|e (?:oltre|piu|mais)|(?:en|of) (?:ouder|meer)|i (?:vise|wiecej)|in vec"
    r"|a (?:vice|viac)|si peste|и (?:старше|более|више|повече)|以上"
)
YEAR = (
    r"years?|yr|jahre?|annee|ano|anno|jaar|rok|godina|год|period|time|time period|perioden?"
    r"|cohort|yob|year of birth|geburtsjahr|jahrgang|generation"
)
SEX = r"sex|gender|geschlecht|geslacht|sexe|sexo|sesso|pol|spol|plec|pohlavi|пол"
MALE = (
    "male males men man manner mannlich maenner maennlich homme hommes masculin hombres varones"
    " maschi uomini muski muskarci musko moski mannen muzi mezczyzni homens masculino menn mænd"
    " miehet ferfi ferfiak barbati erkek мужчины мушко мушки мушкарци мъже чоловіки 男"
    " hombre varon homem maschio herren homes vyrai mehed ανδρες αρρενες "
    + normalize("NFKD", "남자 남성")
)
FEMALE = (
    "female females women woman frau frauen weiblich femme femmes feminin mujeres femmine donne"
    " zene zenski zensko zenske vrouwen zeny kobiety mulheres feminino femenino kvinnor kvinner"
    " kvinder naiset nok femei женщины женско женски жене жени жінки 女"
    " mujer mulher damen dones moterys naised kadın γυναικες θηλεις "
    + normalize("NFKD", "여자 여성")
)
AGE_BASES = {
    "nearest_birthday": (
        r"\banb\b|\bage near(?:est)?\b|nearest (?:birthday|age)|edad actuarial"
        r"|anniversaire le plus proche|cumpleanos mas (?:cercano|proximo)|nachstliegende\w* geburt"
    ),
    "last_birthday": (
        r"\balb\b|\bage last\b|last birthday|dernier anniversaire|ultimo cumpleanos"
        r"|letzte\w* geburtstag"
    ),
    "next_birthday": r"\banxb\b|\bage next\b|next birthday|prochain anniversaire",
}
IMPROVEMENT = (
    r"improvement|\btrend|verbesser|\btendance|\btendencia|amelioration|\bmejora|migliorament"
    r"|\bmelhoria|verbetering|\blambda|λ|改善率"
)

LAPSE = r"lapse|surrender|withdraw|storno|persistency|turnover|rachat|otkup"
MORTALITY = r"mortal|sterb|life ?table|dying|death|deces|smrt|смерт|смрт|umrtnost|sterfte|死亡"

CENTRAL_RATE = (
    r"central (?:death|rate|mort)|death ?rates?\b|sterberate|sterbeziffer|tasas? de mortalidad"
    r"|stop[ae] (?:smrtnosti|mortaliteta)|стоп[ае] смртности|коэффициент\w* смертности"
    r"|mira umrtnosti"
)
# These go before any symbol beside them: m.e.(qx) is no q.
ABOUT_A_RATE = (
    r"margin of error|\b[ms]\.e\.|\bse\b ?\(|standard (?:error|dev)|confidence|variance"
    r"|\b(?:lower|upper) (?:bound|limit|ci)|\b(?:log|ln|logit)\b ?\(?q"
)
EXPECTATION = (
    r"expect|erwartung|esperan|speranza|lifexp|verwachting|livslangd|levetid|trajanje"
    r"|трајање|продолжительност|elettartam|nadeje|trwanie|余命"
)
NO_PROBABILITY = (
    r"person.years|years lived|pyliv|durchleb|exposure|exposed|force of|hazard|fa[ck]tor|anteil"
    r"|ubersterb|\bratio\b|\bweight|^population$"
)
SURVIVAL = (
    r"(?:prob\w*|rates?) ?(?:of |de |di )?(?:surv|sopravv|superviv|sobreviv)|survival (?:prob|rate)"
    r"|uberlebenswahr|overlevingskans|(?:vj?ero|pravd|prawd)\w+ (?:doziv|preziv|dozit|przezy)"
    r"|веро\w+ (?:дожи|прежив)|生存率"
)
SURVIVORS = (
    r"survivors|surviving|number (?:of )?(?:living|alive|lives)|^lives$|^alive$|lebende|survivants"
    r"|sopravviventi|supervivientes|sobreviventes|levende|kvarlevande|\bzivih|живих|доживающих"
    r"|生存数"
)
PROBABILITY = (
    r"probab|probdeath|wahrscheinl|mortal|sterblich|quotient|\brates?\b|vj?ero[vj]at|verjetnost"
    r"|веро[вя]|pravdepod|prawdopod|valoszinuseg|sterftekans|dodsrisk|dødssann|riesgo de muerte"
    r"|死亡率|死亡概率|死亡機率|πιθανοτητα θανατου|" + normalize("NFKD", "사망확률")
)
EXITS = (
    r"deaths|dying|gestorben|\bdeces|defunciones|obitos|overledenen|umrlih|умрлих|умирающих"
    r"|exits|lapses|withdrawals|surrenders|死亡数"
)
