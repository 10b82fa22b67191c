"""The words that are recognised in column names, by category.

A missing word causes an error that asks the user, and never a wrong load. So add only words that
cannot mean anything else.
"""

WORDS = {
    "load": """load last auslastung belastung charge carga carico belasting
        belastning kuorma kuormitus obciążenie нагрузка загрузка 负荷 负载 負荷 부하 yük""",
    "power": """power pwr pow leistung puissance potencia potência potenza vermogen
        effekt teho moc мощность 功率 出力 출력 güç gücü""",
    # These name a quantity only beside an engine or a unit.
    "output": "output",
    "loading": "loading utilisation utilization",
    "rating": "mcr smcr",
    "fuel": """fuel fo foc hfo lfo ifo lsfo hsfo vlsfo ulsfo mgo lsmgo mdo
        brennstoff kraftstoff combustible carburant lng methanol meoh""",
    "burnt": "consumption cons consumed consump burnt burned burn used verbrauch consumo",
    "engine": """me engine engines eng main motor motors motore moteur moteurs
        motoren maschine maschinen machine haupt hm hoofd hoved huvud maskin
        maskiner principal principale pää kone koneen moottori moottorin silnik
        silnika główny głównego гд двигатель двигателя главный главного 主机 主機 機関 发动机
        エンジン 主 주기관 엔진 makine ana shaft shafts welle wellen arbre eje eixo asse aksel
        axel akseli wału вала валу 轴 軸 축 propulsion propulsive propulsión
        propulsione prop propeller antrieb antriebs voortstuwing brake freno pb
        pd""",
    "side": """port portside stbd stb starboard ps sb bb p s a b i ii iii iv left
        right centre center fwd aft backbord steuerbord""",
    "sum": "total tot sum combined overall gesamt totale totaal",
    "filler": """avg average averaged mean actual act measured meas value values val
        reading data y delivered effective indicated calc calculated estimated est
        corrected filtered instant raw sensor instantaneous daily hourly level meter
        torsionmeter signal pv ship ships vessel no nr of the in on at de du del
        della do da der des di la van ist mittel mittlere moyenne на rate flow mass
        oil diesel 率 平均 relative mech mechanical net gross active taux grad wert valeur valor à l
        al""",
    "other": """aux auxiliary auxiliaries ae dg ge gen genset gensets generator
        generators hotel hotell boiler boilers thruster thrusters cargo electric
        electrical hilfs pump pumps valid validation factor limit limiter limitation
        rated max maximum min minimum peak setpoint sp set target demand command cmd
        order ordered request reference ref reefer reefers galley scrubber fan
        blower compressor heater deck shore battery crane bow hvac lighting turbo
        turbocharger tc cyl cylinder air pressure temp temperature speed torque
        voltage current frequency distance draft draught reactive apparent available
        reserve std deviation alarm status rob remaining counter cumulative
        totalizer sfoc specific 辅机""",
}
KIND_OF = {word: kind for kind, words in WORDS.items() for word in words.split()}

# Words for what is no load. A column with one is rejected even if it is named, unless its unit is
# one of power or fuel, or the user gives one.
_MEASURES = {
    "a speed": """speed spd vel sog stw velocity geschwindigkeit fahrt vitesse velocidad velocidade
        velocità snelheid fart hastighet nopeus prędkość скорость 航速 速力 速度 선속 hız""",
    "a speed of rotation": """rpm rps rev revs revolution revolutions drehzahl umdrehungen régime
        tours giri revoluciones rotação toerental turtall varvtal kierrosluku obroty обороты
        оборотов вращения 转速 回転数 회전수 devir""",
    "a position": """lat latitude lon long longitude breite länge breitengrad längengrad latitud
        longitud latitudine longitudine широта долгота 纬度 经度 緯度 経度""",
    "a direction": "cog course heading hdg direction dir kurs rumbo курс 航向",
    "the wind": "wind vent viento ветер 风速 风向",
    "a ship's number": "mmsi imo",
    "a temperature": "temp temperature temperatur température temperatura температура 温度",
    "a pressure": "pressure druck pression presión давление 压力",
    "a torque": "torque drehmoment couple 扭矩",
    "a length": "draft draught depth distance trim tiefgang distanz",
    "an angle": "rudder pitch angle",
    "a propeller's slip": "slip",
    "an electrical reading": "voltage frequency",
}
MEASURE_OF = {word: measure for measure, words in _MEASURES.items() for word in words.split()}
SPEED, ROTATION = "a speed", "a speed of rotation"
# Beside these, W is west.
BY_COMPASS = ("a position", "a direction", "the wind")
COMPASS_POINT = r"[nsewo]|[ns][ewo]|[nsewo][ns][ewo]|north|south|east|west|nord|süd|sud|ost|ouest"

# Patterns for the names and cells of key columns and metadata columns.
SHIP = r"vessel|ship|imo|mmsi|call ?sign|hull|schiffs?|navire|buque|nave|navio|skip|судно|船舶?名?"
TAG = r"tag|signal|channel|sensor|parameter|variable|metric|measurement|point|item|field|name|kanal"
VALUE = r"value|val|reading|wert|valeur|valor"
IDENTIFIER = r"id|no|nr|number|name|code|key"
UNIT = r"units?|uom|eu|einheit|unité|unidad|unità|enhet|单位|単位"
QUALITY = r"quality|qual|qc|flag|valid|validity|status"
STATE = r"mode|status|state|event|activity|phase|condition|operation|type|remarks?|comments?|notes?"
REPORT = r"reports?|events?|noon|arrival|departure|[bce]osp|bericht|meldung|ereignis|rapport|mittag"
GOOD = r"good.*|ok|valid|true"
BAD = r"bad.*|invalid|error|fault\w*|fail\w*"
